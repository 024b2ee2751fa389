openapi: 3.0.3
info:
  title: ringdht
  version: "1"
  description: |
    The HTTP API of dhtserver --http and dhtctl up. A request waits up to 15 seconds for a change
    of the ring. After UNAVAILABLE or TIMEOUT, a write may or may not have happened. Numbers of
    64 bits are strings. A route that takes parameters refuses those that it does not know.
  license: {name: MIT}
servers:
  - url: /api/v1
security:
  - token: []
  - {}

paths:
  /status:
    get:
      operationId: getStatus
      summary: Who is there, and what state the DHT is in
      responses:
        "200":
          description: Counts are up to half a second old.
          content: {application/json: {schema: {$ref: "#/components/schemas/Status"}}}
        default: {$ref: "#/components/responses/Failure"}

  /fingers:
    get:
      operationId: getFingers
      summary: A member's finger table
      parameters:
        - {name: peer, in: query, required: true, schema: {type: string}}
      responses:
        "200":
          description: There are 64 on chord, and none on ring.
          content:
            application/json:
              schema:
                type: object
                required: [fingers]
                properties:
                  fingers:
                    type: array
                    items:
                      type: object
                      required: [start, successor]
                      properties:
                        start: {$ref: "#/components/schemas/Place"}
                        successor: {type: string}
        default: {$ref: "#/components/responses/Failure"}

  /tables:
    get:
      operationId: listTables
      summary: List the tables
      responses:
        "200":
          description: In order of creation.
          content:
            application/json:
              schema:
                type: object
                required: [tables]
                properties:
                  tables: {type: array, items: {$ref: "#/components/schemas/Table"}}
        default: {$ref: "#/components/responses/Failure"}

  /tables/{name}:
    parameters:
      - $ref: "#/components/parameters/name"
    put:
      operationId: createTable
      summary: Make an empty table
      requestBody:
        required: true
        content: {application/json: {schema: {$ref: "#/components/schemas/Schema"}}}
      responses:
        "201":
          description: It is made.
          content: {application/json: {schema: {$ref: "#/components/schemas/Schema"}}}
        "200":
          description: It exists with this very schema, and is left as it is. With another, the answer is 400.
          content: {application/json: {schema: {$ref: "#/components/schemas/Schema"}}}
        default: {$ref: "#/components/responses/Failure"}
    patch:
      operationId: alterTable
      summary: Add columns to a table, or set whether it is a cache
      description: It touches no record, and is safe to repeat.
      requestBody:
        required: true
        content:
          application/json:
            schema:
              type: object
              properties:
                add_columns: {$ref: "#/components/schemas/Names"}
                cache: {type: boolean}
      responses:
        "200":
          description: The table as it is now.
          content: {application/json: {schema: {$ref: "#/components/schemas/Schema"}}}
        default: {$ref: "#/components/responses/Failure"}
    delete:
      operationId: dropTable
      summary: Remove a table with all its records
      responses:
        "204": {description: It is gone.}
        default: {$ref: "#/components/responses/Failure"}

  /tables/{name}/records:
    post:
      operationId: loadTable
      summary: Add a file's records to a table, or make or replace the table
      description: |
        This is dhtctl load, with its options. The whole body, of at most 4 GiB, is checked before
        the first record is written. It may be CSV, JSON or .xlsx, also in gzip, bzip2 or zip, and is
        told by its content. Without replace, the writing is not atomic. It is safe to repeat.
      parameters:
        - $ref: "#/components/parameters/name"
        - {name: key, in: query, description: The key's columns., schema: {type: array, items: {type: string}}}
        - {name: encoding, in: query, schema: {type: string, example: windows-1252}}
        - {name: delimiter, in: query, schema: {type: string, example: semicolon}}
        - {name: on-duplicate, in: query, schema: {type: string, enum: [refuse, last], default: refuse}}
        - {name: raw, in: query, description: Keep the apostrophes that export puts before formulas., schema: {type: boolean}}
        - {name: skip, in: query, description: The number of lines above the table., schema: {type: integer}}
        - {name: footer, in: query, description: The number of lines below the table., schema: {type: integer}}
        - {name: quotes, in: query, description: "With none, a quote is text.", schema: {type: string, enum: [double, none], default: double}}
        - {name: sheet, in: query, description: The sheet of a workbook., schema: {type: string}}
        - {name: name, in: query, description: "The file's name, for its extension and for messages.", schema: {type: string}}
        - {name: replace, in: query, description: "Make the table the file, in one step.", schema: {type: boolean}}
        - {name: no-header, in: query, description: The first row is a record., schema: {type: boolean}}
        - {name: columns, in: query, description: "With no-header, the columns' names, joined by commas.", schema: {type: string}}
        - {name: row-numbers, in: query, description: "Add a column, row, that is the key.", schema: {type: boolean}}
        - $ref: "#/components/parameters/ttl"
      requestBody:
        required: true
        content: {"*/*": {schema: {type: string, format: binary}}}
      responses:
        "200":
          description: Every holder has every record.
          content:
            application/json:
              schema:
                type: object
                required: [table, records, notes]
                properties:
                  table: {type: string}
                  records: {type: integer}
                  notes: {type: array, items: {type: string}, description: What was guessed about the file.}
        default: {$ref: "#/components/responses/Failure"}

  /records:
    get:
      operationId: listRecords
      summary: One page of a table
      description: |
        Records come in order of key, and a page costs about what it returns. With contains, where or prefix,
        it reads every record, unless sorted is false. A record that exists throughout is on some page.
      parameters:
        - $ref: "#/components/parameters/table"
        - {name: contains, in: query, description: "Only records with this text, in any letter case.", schema: {type: string}}
        - {name: where, in: query, description: "Only records with exactly these cells, each as COLUMN=VALUE.", schema: {type: array, items: {type: string}}}
        - {name: prefix, in: query, description: Only records whose keys start with this., schema: {type: string}}
        - $ref: "#/components/parameters/clip"
        - {name: owner, in: query, description: Only this member's records., schema: {type: string}}
        - {name: limit, in: query, schema: {type: integer, minimum: 1, maximum: 1000, default: 100}}
        - {name: after, in: query, description: "The last page's next. Or a key, which implies sorted.", schema: {type: string}}
        - {name: values, in: query, schema: {type: boolean, default: true}}
        - {name: sorted, in: query, description: "If false, records come in no order.", schema: {type: boolean, default: true}}
      responses:
        "200":
          description: A page of large records may be short, and the last may be empty.
          content: {application/json: {schema: {$ref: "#/components/schemas/Listing"}}}
        default: {$ref: "#/components/responses/Failure"}

  /record:
    parameters: &keyed
      - $ref: "#/components/parameters/key"
      - $ref: "#/components/parameters/keyBase64"
      - $ref: "#/components/parameters/table"
      - $ref: "#/components/parameters/ifMatch"
      - $ref: "#/components/parameters/ifNoneMatch"
    get:
      operationId: getRecord
      summary: Read a record
      parameters:
        - $ref: "#/components/parameters/clip"
      responses:
        "200": {$ref: "#/components/responses/Answer"}
        "304": {description: If-None-Match names the record's version.}
        default: {$ref: "#/components/responses/KeyFailure"}
    put:
      operationId: putRecord
      summary: Make or replace a record
      description: A missing table is made, with the columns key and value.
      parameters:
        - $ref: "#/components/parameters/ttl"
      requestBody:
        required: true
        content: {application/json: {schema: {$ref: "#/components/schemas/Cells"}}}
      responses: &written
        "200": {$ref: "#/components/responses/Answer"}
        default: {$ref: "#/components/responses/KeyFailure"}
    delete:
      operationId: deleteRecord
      summary: Remove a record
      responses: *written

  /record/expire:
    parameters: *keyed
    post:
      operationId: expireRecord
      summary: Set or lift a record's time to live
      parameters:
        - {name: ttl, in: query, required: true, description: "A time from now, or never.", schema: {type: string, example: 90s}}
      responses: *written

  /record/incr:
    parameters: *keyed
    post:
      operationId: incrRecord
      summary: Add to a whole number
      description: A missing record counts as 0. The answer's value is the sum.
      parameters:
        - {name: by, in: query, schema: {type: integer, format: int64, default: 1}}
        - {name: column, in: query, description: Needed if the table has several beside its key., schema: {type: string}}
        - {name: ttl, in: query, description: For a record that this makes; any other keeps its own., schema: {type: string, example: 90s}}
      responses: *written

  /record/watch:
    parameters: *keyed
    get:
      operationId: watchRecord
      summary: Wait until a record changes
      description: Answers as a read does, once the version is not the one given. States in between may be skipped.
      parameters:
        - {name: version, in: query, required: true, description: "The version that you have seen, or 0 for no record.", schema: {type: string}}
        - {name: wait, in: query, description: At most 10m., schema: {type: string, default: 25s}}
      responses:
        "200": {$ref: "#/components/responses/Answer"}
        "304": {description: The record still has that version.}
        default: {$ref: "#/components/responses/KeyFailure"}

  /transaction:
    post:
      operationId: commitTransaction
      summary: Carry out steps on several keys, all or nothing
      requestBody:
        required: true
        content:
          application/json:
            schema:
              type: object
              required: [steps]
              properties:
                steps:
                  type: array
                  items:
                    type: object
                    required: [op]
                    properties:
                      op: {type: string, enum: [get, check, put, delete, expire, persist, incr]}
                      table: {type: string, default: main}
                      key: {type: string}
                      key_base64: {type: string, format: byte, description: "In place of key, for a byte table."}
                      if_version: {type: string, description: "A version, 0 for no record, or * for any. A get has none."}
                      record: {$ref: "#/components/schemas/Cells"}
                      value_base64: {type: string, format: byte, description: "In place of record, for a byte table."}
                      ttl: {type: string, example: 90s}
                      by: {type: string, default: "1"}
                      column: {type: string}
      responses:
        "200":
          description: It has committed. There is a result for each step.
          content:
            application/json:
              schema:
                type: object
                required: [results]
                properties:
                  results:
                    type: array
                    items:
                      type: object
                      required: [key, found]
                      properties:
                        key: {type: string}
                        key_base64: {type: string, format: byte}
                        found: {type: boolean, description: Whether the key had a record.}
                        record: {$ref: "#/components/schemas/Cells"}
                        record_base64: {$ref: "#/components/schemas/Cells"}
                        version: {type: string}
                        ttl_ms: {type: integer, format: int64}
                        value: {type: string, description: The number that incr left.}
        "412":
          description: A condition does not hold, and nothing changed.
          content:
            application/json:
              schema:
                type: object
                required: [reason, message, step, version]
                properties:
                  reason: {$ref: "#/components/schemas/Reason"}
                  message: {type: string}
                  step: {type: integer, description: Counted from 0.}
                  version: {type: string, description: "That of the step's key, or 0."}
        default: {$ref: "#/components/responses/Failure"}

  /value:
    parameters: *keyed
    get:
      operationId: getValue
      summary: Read a byte table's value
      responses:
        "200": {$ref: "#/components/responses/Bytes"}
        "304": {description: If-None-Match names the record's version.}
        default: {$ref: "#/components/responses/KeyFailure"}
    put:
      operationId: putValue
      summary: Make or replace a byte table's value
      description: A missing table is made, as a byte table.
      parameters:
        - $ref: "#/components/parameters/ttl"
      requestBody:
        content: {application/octet-stream: {schema: {type: string, format: binary}}}
      responses: *written

  /files:
    get:
      operationId: listFiles
      summary: List the stored files
      responses:
        "200":
          description: The files.
          content:
            application/json:
              schema:
                type: object
                required: [files]
                properties:
                  files: {type: array, items: {$ref: "#/components/schemas/File"}}
        default: {$ref: "#/components/responses/Failure"}

  /files/{name}:
    parameters:
      - $ref: "#/components/parameters/name"
      - $ref: "#/components/parameters/ifMatch"
      - $ref: "#/components/parameters/ifNoneMatch"
    get:
      operationId: getFile
      summary: Download a file
      description: The ETag is its SHA-256. If a part is missing or wrong, the connection is cut before the last byte.
      responses:
        "200": {$ref: "#/components/responses/Bytes"}
        "304": {description: If-None-Match names the file's SHA-256.}
        default: {$ref: "#/components/responses/Failure"}
    put:
      operationId: putFile
      summary: Store a file
      description: It needs Content-Length, and appears whole or not at all. Content-Range is refused.
      requestBody:
        content: {application/octet-stream: {schema: {type: string, format: binary}}}
      responses:
        "200":
          description: It is stored.
          content: {application/json: {schema: {$ref: "#/components/schemas/File"}}}
        default: {$ref: "#/components/responses/Failure"}
    delete:
      operationId: deleteFile
      summary: Remove a file
      responses:
        "204": {description: It is gone.}
        default: {$ref: "#/components/responses/Failure"}

  /events:
    get:
      operationId: watchEvents
      summary: Follow the status and the trace
      responses:
        "200":
          description: Server-sent events named status and trace.
          content: {text/event-stream: {schema: {type: string}}}
        default: {$ref: "#/components/responses/Failure"}

  /peers:
    post:
      operationId: addPeer
      summary: Start a peer and have it join, under dhtctl up only
      responses:
        "201": {$ref: "#/components/responses/Peer"}
        default: {$ref: "#/components/responses/Failure"}

  /peers/{name}/join:
    parameters: &peer
      - $ref: "#/components/parameters/name"
    post:
      operationId: joinPeer
      summary: Have a Free peer join, under dhtctl up only
      responses: &controlled
        "200": {$ref: "#/components/responses/Peer"}
        default: {$ref: "#/components/responses/Failure"}

  /peers/{name}/leave:
    parameters: *peer
    post:
      operationId: leavePeer
      summary: Have a member leave in order, under dhtctl up only
      responses: *controlled

  /peers/{name}/kill:
    parameters: *peer
    post:
      operationId: killPeer
      summary: Stop a peer with no word to anyone, under dhtctl up only
      responses: *controlled

components:
  securitySchemes:
    token:
      type: http
      scheme: bearer
      description: Needed off loopback, when the DHT has a secret, and with --http-token-file.

  parameters:
    name: {name: name, in: path, required: true, schema: {type: string}}
    table: {name: table, in: query, schema: {type: string, default: main}}
    key:
      name: key
      in: query
      description: Needed unless key_base64 is given. A text table trims it of white space and puts it in NFC. A byte table takes it exactly.
      schema: {type: string}
    keyBase64: {name: key_base64, in: query, description: The key as answers give one that is not UTF-8., schema: {type: string, format: byte}}
    clip: {name: clip, in: query, description: Cut each cell to this many bytes., schema: {type: integer, minimum: 1}}
    ttl: {name: ttl, in: query, description: The time to live., schema: {type: string, example: 90s}}
    ifMatch: {name: If-Match, in: header, description: "Only if the record or file has this ETag; or *, only if it exists.", schema: {type: string}}
    ifNoneMatch: {name: If-None-Match, in: header, description: "Only if it does not have this ETag; or *, only if it does not exist.", schema: {type: string}}

  responses:
    Answer:
      description: Where the key lives. A read has the record too.
      headers:
        ETag: {description: "The record's version, in quotes.", schema: {type: string}}
      content: {application/json: {schema: {$ref: "#/components/schemas/Answer"}}}
    Bytes:
      description: The bytes, as a download.
      headers:
        ETag: {required: true, schema: {type: string}}
      content: {application/octet-stream: {schema: {type: string, format: binary}}}
    Peer:
      description: It is done.
      content: {application/json: {schema: {type: object, required: [name], properties: {name: {type: string}}}}}
    Failure:
      description: A failure.
      content: {application/json: {schema: {$ref: "#/components/schemas/Failure"}}}
    KeyFailure:
      description: A failure. A miss (404) or a condition that does not hold (412) may also say where the key lives.
      content:
        application/json:
          schema:
            anyOf:
              - $ref: "#/components/schemas/Failure"
              - $ref: "#/components/schemas/Answer"

  schemas:
    Reason:
      type: string
      description: |
        400 BAD_REQUEST, BAD_DATA; 401 BAD_TOKEN; 403 FORBIDDEN; 404 NOT_FOUND, NOT_REGISTERED, NO_ROUTE;
        405 BAD_METHOD; 409 NOT_MEMBER, NOT_FREE, TOO_FEW_PEERS; 411 NO_LENGTH; 412 CONFLICT; 413 TOO_LARGE;
        503 NO_DHT, BUSY, UNAVAILABLE; 504 TIMEOUT; 507 FULL.
    Failure:
      type: object
      required: [reason, message]
      properties:
        reason: {$ref: "#/components/schemas/Reason"}
        message: {type: string}
    Place:
      type: string
      description: Decimal on ring, and 16 hexadecimal digits on chord.
    Overlay: {type: string, enum: [ring, chord]}
    Names: {type: array, items: {type: string}}
    Cells:
      type: object
      description: Each column's text.
      additionalProperties: {type: string}
    Schema:
      type: object
      properties:
        columns: {$ref: "#/components/schemas/Names"}
        key: {type: array, items: {type: string}, description: The default is the first column.}
        bytes: {type: boolean, description: Keys and values are any bytes. The columns are then key and value.}
        cache: {type: boolean, description: The least used records are deleted when room runs out.}
    Table:
      type: object
      required: [name, columns, key, records]
      properties:
        name: {type: string}
        columns: {$ref: "#/components/schemas/Names"}
        key: {$ref: "#/components/schemas/Names"}
        bytes: {type: boolean}
        cache: {type: boolean}
        records: {type: integer}
    Answer:
      type: object
      required: [key, overlay, pos, id, owner, path]
      properties:
        key: {type: string}
        key_base64: &keyBase64 {type: string, format: byte, description: The exact key if it is not UTF-8.}
        columns: {$ref: "#/components/schemas/Names"}
        record: {$ref: "#/components/schemas/Cells"}
        record_base64: &recordBase64
          type: object
          description: The exact cells, if one is not UTF-8.
          additionalProperties: {type: string, format: byte}
        redis: {$ref: "#/components/schemas/Redis"}
        clipped: &clipped {type: boolean, description: The parameter clip has cut something short.}
        version: {type: string}
        ttl_ms: &ttl {type: integer, format: int64, description: "After a read, the time that the record has left."}
        value: {type: string, description: The number that incr left.}
        overlay: {$ref: "#/components/schemas/Overlay"}
        sum: {type: integer, description: "On ring, the sum of the key's code points."}
        pos: {$ref: "#/components/schemas/Place"}
        id: {type: integer}
        owner: {type: string}
        path: {$ref: "#/components/schemas/Names"}
        reason: {$ref: "#/components/schemas/Reason"}
        message: {type: string}
    Redis:
      type: object
      description: A value that the gateway stored in a form of its own.
      required: [type]
      properties:
        type: {type: string, enum: [string, hash, list, set, zset]}
        text: {type: string, description: That of a string.}
        length: {type: integer, description: "The members of a collection, also those that clip leaves out."}
        fields: {type: array, items: {$ref: "#/components/schemas/Names"}, description: "A hash's names and values, or a zset's members and scores."}
        items: {type: array, items: {type: string}, description: Those of a list or a set.}
    Listing:
      type: object
      required: [records, sorted]
      properties:
        columns: {$ref: "#/components/schemas/Names"}
        records:
          type: array
          items:
            type: object
            required: [key, owner, pos]
            properties:
              key: {type: string}
              key_base64: *keyBase64
              owner: {type: string}
              pos: {$ref: "#/components/schemas/Place"}
              record: {$ref: "#/components/schemas/Cells"}
              record_base64: *recordBase64
              redis: {$ref: "#/components/schemas/Redis"}
              clipped: *clipped
              version: {type: string}
              ttl_ms: *ttl
        total: {type: integer, description: The matches on all pages. An unsorted listing with a filter and several pages has none.}
        sorted: {type: boolean}
        restarted: {type: boolean, description: "The listing began again, as it does if the table was replaced."}
        next: {type: string, description: The value of after for the next page. The last page has none.}
    File:
      type: object
      required: [name, size, sha256, owner]
      properties:
        name: {type: string}
        size: {type: integer, format: int64}
        sha256: {type: string}
        owner: {type: string}
    Status:
      type: object
      required: [active, phase, epoch, copies, records, short, problems, notes, settled, spans, tables, peers, controls]
      properties:
        active: {type: boolean, description: This server is no standby.}
        phase: {type: string, enum: [none, busy, ready]}
        change: {type: string}
        servers:
          type: array
          description: Only where the servers elect one of themselves.
          items:
            type: object
            required: [name, state]
            properties:
              name: {type: string}
              address: {type: string}
              state: {type: string, enum: [active, standby, joining, missing]}
        dht: {type: string, description: "The id of the DHT, in hexadecimal."}
        lost: {type: number, description: The share of keys whose holders all died.}
        epoch: {type: integer}
        overlay: {$ref: "#/components/schemas/Overlay"}
        copies: {type: integer, description: The backups of each record.}
        records: {type: integer}
        short: {type: integer, description: The records that lack a copy.}
        problems: {$ref: "#/components/schemas/Names"}
        notes: {$ref: "#/components/schemas/Names"}
        settled: {type: boolean, description: "Nothing is moving, and every record has all of its copies."}
        spans:
          type: array
          items:
            type: object
            required: [span, share, holders]
            properties:
              span: {type: string}
              share: {type: number}
              end: {$ref: "#/components/schemas/Place"}
              holders: {type: array, items: {type: string}, description: The first serves it.}
              short: {type: boolean, description: It lacks a copy.}
        moving:
          type: object
          required: [purpose, records, copied, spans]
          properties:
            purpose: {type: string}
            records: {type: integer}
            copied: {type: integer}
            spans:
              type: array
              items:
                type: object
                required: [from, to, span, share]
                properties:
                  from: {type: string}
                  to: {type: string}
                  span: {type: string}
                  share: {type: number}
        tables: {$ref: "#/components/schemas/Names"}
        controls: {type: boolean, description: The routes under /peers exist.}
        peers:
          type: array
          items:
            type: object
            description: Only members have the keys from id on.
            required: [name, address, state]
            properties:
              name: {type: string}
              address: {type: string}
              state: {type: string, enum: [Free, Leader, InDHT]}
              zone: {type: string}
              aside: {type: integer, description: The given-up records that it keeps.}
              id: {type: integer}
              records: {type: integer}
              backups: {type: integer}
              silent: {type: boolean}
              share: {type: number, description: Its fraction of all keys.}
              span: {type: string}
              point: {$ref: "#/components/schemas/Place"}
