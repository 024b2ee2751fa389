// Shortens names so that they can still be told apart, as storage-01 and storage-02 must be.

import { clip } from "./dom.js";

/** @param {string} a @param {string} b */
function sharedStart(a, b) {
  let length = 0;
  while (length < a.length && a[length] === b[length]) length++;
  return length;
}

/**
 * @param {string[]} names all that are drawn together
 * @returns {(name: string, length: number) => string}
 */
export function shortener(names) {
  const sorted = names.toSorted();
  const shared = new Map(sorted.map((name, i) => [name, Math.max(sharedStart(name, sorted[i - 1] ?? ""), sharedStart(name, sorted[i + 1] ?? ""))]));
  return (name, length) => {
    const differsAt = shared.get(name) ?? 0;
    if (name.length <= length || differsAt < length - 1) return clip(name, length);
    const head = Math.floor((length - 1) / 2);
    const tail = length - 1 - head;
    const from = Math.min(differsAt, name.length - tail);
    return `${name.slice(0, head)}…${name.slice(from, from + tail)}`;
  };
}
