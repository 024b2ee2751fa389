version: "2"

run:
  build-tags: [system]
  allow-parallel-runners: true

linters:
  default: standard
  enable:
    - bidichk
    - copyloopvar
    - depguard
    - durationcheck
    - forbidigo
    - gocheckcompilerdirectives
    - nolintlint
    - unconvert
    - wastedassign

  settings:
    # Imports run cmd → ui, tools → host, sim → core → protocol, ring. A test may import anything.
    # test/layout holds the rules that no import can express.
    depguard:
      rules:
        ring:
          files: ["**/pkg/ring/**", "!$test"]
          deny:
            - {pkg: github.com/ringdht/ringdht, desc: pkg/ring is the lowest layer}
        protocol:
          files: ["**/pkg/protocol/**", "!$test"]
          deny:
            - {pkg: github.com/ringdht/ringdht/internal, desc: pkg/protocol stands on pkg/ring alone}
            - {pkg: github.com/ringdht/ringdht/pkg/client, desc: pkg/protocol stands on pkg/ring alone}
        # A list of what is allowed, so that a new way to do I/O is refused too.
        core:
          files: ["**/internal/core/**", "**/internal/text/**", "**/internal/trace/**", "!$test"]
          list-mode: strict
          allow:
            - bytes$
            - cmp$
            - container/
            - crypto/aes$
            - crypto/cipher$
            - crypto/hkdf$
            - crypto/hmac$
            - crypto/sha256$
            - crypto/subtle$
            - encoding/
            - errors$
            - fmt$
            - hash/crc32$
            - io$ # its interfaces
            - iter$
            - maps$
            - math$
            - math/big$
            - math/bits$
            - math/rand/v2$
            - net/netip$
            - slices$
            - sort$
            - strconv$
            - strings$
            - time$
            - unicode
            - unsafe$
            - github.com/cespare/xxhash/v2
            - github.com/fxamacker/cbor/v2
            - github.com/google/uuid
            - github.com/ringdht/ringdht/internal/core/
            - github.com/ringdht/ringdht/internal/text$
            - github.com/ringdht/ringdht/internal/trace$
            - github.com/ringdht/ringdht/pkg/protocol$
            - github.com/ringdht/ringdht/pkg/ring$
            - go.etcd.io/raft/v3
            - google.golang.org/protobuf/proto$
            - golang.org/x/text/
        drivers:
          files: ["**/internal/host/**", "**/internal/sim/**", "**/internal/dataset/**", "**/pkg/client/**", "**/pkg/node/*.go", "!$test"]
          deny:
            - {pkg: github.com/ringdht/ringdht/internal/ui, desc: "ui stands on the drivers, not the other way round"}
            - {pkg: github.com/ringdht/ringdht/internal/tools, desc: "tools stand on the drivers, not the other way round"}
        real-world:
          files: ["**/internal/host/**", "**/internal/dataset/**", "**/pkg/client/**", "!$test"]
          deny:
            - {pkg: github.com/ringdht/ringdht/internal/sim, desc: the real driver knows nothing of the simulated one}

    # In core, time and randomness come in as arguments, and text goes out as events.
    forbidigo:
      analyze-types: true
      forbid:
        - pattern: ^time\.(Now|Since|Until|Sleep|After|AfterFunc|Tick|NewTicker|NewTimer|LoadLocation|Local)$
          pkg: ^time$
          msg: core has no clock; take the time as an argument
        - pattern: ^(fmt\.(Print|Scan).*|print|println)$
          msg: core has no I/O; emit a trace event
        - pattern: ^rand\.(N|Int.*|Uint.*|Float.*|Perm|Shuffle|NormFloat64|ExpFloat64)$
          pkg: ^math/rand/v2$
          msg: core draws only from its seeded source
        - pattern: ^uuid\.New(String|Random|UUID|V6|V7)?$
          msg: core draws only from its seeded source; use uuid.NewRandomFromReader

  exclusions:
    rules:
      - {linters: [forbidigo], path-except: ^internal/core/}
      - {linters: [forbidigo], path: _test\.go$}

issues:
  max-issues-per-linter: 0
  max-same-issues: 0
