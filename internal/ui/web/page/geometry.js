// Where things go in the ring's drawing. Angles are in turns, clockwise from the top.

/** @import {Member} from "./types.js" */
/** @typedef {{x: number, y: number}} Point */

/**
 * @typedef {object} Layout
 * @property {Map<string, number>} turns each member's angle
 * @property {number} radius of the ring
 * @property {number} size the radius of a member
 * @property {number} gap the least distance between two members
 * @property {number} legible the least size of a label
 * @property {boolean} crowded whether labels must run along the spokes
 */

/** @param {number} turn @param {number} radius @returns {Point} */
export const polar = (turn, radius) => ({ x: radius * Math.sin(2 * Math.PI * turn), y: -radius * Math.cos(2 * Math.PI * turn) });

/** @param {Point} p */
const xy = (p) => `${p.x.toFixed(1)} ${p.y.toFixed(1)}`;

/** @param {string} identifier 16 hexadecimal digits */
export const turnOf = (identifier) => parseInt(identifier.slice(0, 8), 16) / 2 ** 32;

/** The shortest way from one angle to another. @param {number} from @param {number} to */
export const towards = (from, to) => to - from - Math.round(to - from);

/** The least size of a label on a wide screen, in the drawing's units. */
const SMALL = 17;

/**
 * On chord a member sits at its identifier; on ring they are evenly spaced.
 * @param {Member[]} members @param {number} legible the least size of a label that can be read on this screen
 * @returns {Layout}
 */
export function layOut(members, legible) {
  const n = members.length;
  const turns = new Map(members.map((m) => [m.name, m.point ? turnOf(m.point) : m.id / n]));
  const least = Math.min(1, ...members.map((m) => (m.point ? m.share : 1 / n)));
  const zoom = Math.max(1, legible / SMALL);
  const crowded = least < zoom ** 1.5 / 25;
  const radius = (crowded ? 290 : 272) - Math.min(60, 60 * (zoom - 1));
  const gap = 2 * Math.PI * radius * least;
  return { turns, radius, gap, crowded, legible, size: Math.max(2, Math.min(crowded ? 16 : 34, gap * (crowded ? 0.36 : 0.3))) };
}

/** A piece of an annulus. @param {number} from @param {number} to @param {number} inner @param {number} outer */
export function sector(from, to, inner, outer) {
  const large = to - from > 0.5 ? 1 : 0;
  return (
    `M${xy(polar(from, outer))}A${outer} ${outer} 0 ${large} 1 ${xy(polar(to, outer))}` +
    `L${xy(polar(to, inner))}A${inner} ${inner} 0 ${large} 0 ${xy(polar(from, inner))}Z`
  );
}

/** @param {Point} from @param {Point} to @param {number} length @returns {Point} */
function advance(from, to, length) {
  const share = length / (Math.hypot(to.x - from.x, to.y - from.y) || 1);
  return { x: from.x + (to.x - from.x) * share, y: from.y + (to.y - from.y) * share };
}

/**
 * An arrow between two members, bowed inwards so that it clears those in between.
 * @param {Layout} layout @param {number} from @param {number} to @param {number} head the length of its head
 */
export function arrow({ radius, size }, from, to, head) {
  const way = towards(from, to);
  const width = Math.abs(way);
  // A long arrow bows outwards instead, to clear the total in the middle.
  const depth = width > 0.3 ? 0.75 * radius : radius * Math.cos(Math.PI * way) - Math.min(56, 36 + 500 * width);
  const bend = polar(from + way / 2, depth);
  const start = advance(polar(from, radius), bend, size + 3);
  const tip = advance(polar(to, radius), bend, size + 3);
  const end = advance(tip, bend, head);
  const wing = { x: (tip.y - end.y) * 0.5, y: (end.x - tip.x) * 0.5 };
  return {
    line: `M${xy(start)}Q${xy(bend)} ${xy(end)}`,
    head: `M${xy(tip)}L${xy({ x: end.x + wing.x, y: end.y + wing.y })}L${xy({ x: end.x - wing.x, y: end.y - wing.y })}Z`,
    middle: { x: (start.x + 2 * bend.x + end.x) / 4, y: (start.y + 2 * bend.y + end.y) / 4 },
  };
}
