// The shapes of the API's answers, for editors and `tsc --checkJs`. No browser loads this file.

/**
 * @typedef {object} Peer
 * @property {string} name
 * @property {string} address
 * @property {"Free" | "Leader" | "InDHT"} state
 */

/**
 * @typedef {object} Seat
 * @property {number} id
 * @property {number} records
 * @property {number} backups
 * @property {boolean} silent
 * @property {number} share
 * @property {string} span
 * @property {string} [point] its identifier on chord, in hexadecimal
 */

/** @typedef {Peer & Seat} Member */

/** @typedef {{span: string, share: number, end?: string, holders: string[], short: boolean}} Span */
/** @typedef {{purpose: string, records: number, copied: number, spans: {from: string, to: string, span: string}[]}} Moving */

/**
 * @typedef {object} Status
 * @property {boolean} active
 * @property {"none" | "busy" | "ready"} phase
 * @property {number} epoch
 * @property {string} [dht]
 * @property {number} [lost]
 * @property {"ring" | "chord"} [overlay]
 * @property {number} copies
 * @property {number} records
 * @property {number} short
 * @property {string} [change]
 * @property {string[]} problems
 * @property {string[]} [notes]
 * @property {Moving} [moving]
 * @property {Span[]} [spans]
 * @property {string[]} tables
 * @property {(Peer | Member)[]} peers the members in ring order, then the Free peers
 * @property {{name: string, address?: string, state: "active" | "standby" | "joining" | "missing"}[]} [servers]
 * @property {boolean} controls
 */

/**
 * @typedef {object} Answer
 * @property {string} key
 * @property {string[]} [columns]
 * @property {Record<string, string>} [record] absent after a miss
 * @property {"ring" | "chord"} overlay
 * @property {number} [sum]
 * @property {string} pos
 * @property {number} id
 * @property {string} owner
 * @property {string[]} path
 */

/**
 * @typedef {object} Listing
 * @property {{key: string, key_base64?: string, owner: string, pos: string}[]} records
 * @property {number} [total] absent where it would take a walk over a large table
 * @property {string} [next]
 */

/** @typedef {{start: string, successor: string}} Finger */

/**
 * @typedef {object} TraceEvent
 * @property {string} time
 * @property {string} node
 * @property {"send" | "recv" | "note"} dir
 * @property {string} [peer]
 * @property {string} [peer_addr]
 * @property {string} [kind]
 * @property {"SUCCESS" | "FAILURE"} [reply]
 * @property {string} [msg] the same in a send and its recv
 * @property {string} [text]
 * @property {string} [why]
 * @property {number} [count] the event is the first of so many like it
 */

/** @typedef {{events: TraceEvent[], skipped: number}} Trace */

/**
 * A message, or a note, whose two ends are one lane.
 * @typedef {object} Row
 * @property {string} from
 * @property {string} to
 * @property {string} kind
 * @property {TraceEvent} event
 * @property {boolean} [lost]
 */

export {};
