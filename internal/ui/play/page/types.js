// The shapes of a film, as film.go makes it. Times are in nanoseconds. No browser loads this file.

/** @import {Status, TraceEvent} from "../../web/page/types.js" */

/** @typedef {{name: string, title: string, text: string}} Script */
/** @typedef {{at: number, step: number}} Moment */
/** A place in the film. Until its step has begun, nothing of that step shows. @typedef {Moment & {begun: boolean}} Cursor */
/** @typedef {[name: string, value: string]} Field */
/** @typedef {{id: string, name: string, word: string, active?: boolean, address: string, role: "server" | "peer" | "client", process: "running" | "paused" | "dead"}} Host */
/** @typedef {Moment & {status: Status, hosts: Host[], cuts: [string, string][], loss: number, examples: {query?: string, get?: string, put?: string, find?: string}}} Frame */
/** @typedef {Moment & {from: string, to?: string, event: TraceEvent & {quiet?: boolean}, fields?: Field[]}} Message */
/** @typedef {Moment & {from: string, to: string, due: number, bytes: number, lost_at?: number, messages?: number[], part?: number, again?: boolean}} Flight */
/** @typedef {Moment & {of: number, ok: boolean, text: string, record?: Field[], path?: string[], notes?: string[], help?: Field[]}} Result */
/** @typedef {Moment & {overlay: string, epoch: number, moved: number, of: number}} Move */

/**
 * @typedef {object} Film
 * @property {string} text
 * @property {string} title
 * @property {{at: number, command: string, text: string, skipped?: boolean}[]} steps
 * @property {number} opening
 * @property {number} added
 * @property {number} end
 * @property {string} [problem]
 * @property {Frame[]} frames
 * @property {Message[]} messages
 * @property {Flight[]} flights
 * @property {Result[]} results
 * @property {Move[]} moves
 */

/** A message on one of its flights. A datagram of the transport's own has none. @typedef {{flight: Flight, message?: Message, again?: boolean}} Ride */

/**
 * Messages of one kind that travel together, and are drawn as one.
 * @typedef {object} Bundle
 * @property {Flight} flight the first
 * @property {Ride[]} rides
 * @property {string} label
 * @property {boolean} quiet
 * @property {number} units of the timeline that it takes; fewer for what is sent again and again
 * @property {number} end when it arrives or is lost
 */

export {};
