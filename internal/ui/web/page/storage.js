// What a page keeps across reloads. A browser may have its storage switched off, or full.

const PREFIX = "ringdht:";

/**
 * @template Value
 * @param {string} name
 * @returns {Value | undefined}
 */
export function recall(name) {
  try {
    return JSON.parse(localStorage.getItem(PREFIX + name) ?? "null") ?? undefined;
  } catch {
    return undefined;
  }
}

/**
 * @template Value
 * @param {string} name @param {Value | undefined} value undefined forgets it
 * @returns {boolean} whether it is kept
 */
export function remember(name, value) {
  try {
    if (value === undefined) localStorage.removeItem(PREFIX + name);
    else localStorage.setItem(PREFIX + name, JSON.stringify(value));
    return true;
  } catch {
    return false;
  }
}

/** The names of what is kept that start so. @param {string} start @returns {string[]} */
export function remembered(start) {
  try {
    return Object.keys(localStorage).filter((key) => key.startsWith(PREFIX + start)).map((key) => key.slice(PREFIX.length)).sort();
  } catch {
    return [];
  }
}

/** A part of the address after its #, which no server sees. @param {string} name */
export const linked = (name) => new URLSearchParams(location.hash.slice(1)).get(name);

/** Puts the user's place into the address, to be reloaded or sent on. @param {Record<string, string>} parts */
export function link(parts) {
  const hash = String(new URLSearchParams(parts));
  history.replaceState(null, "", location.pathname + location.search + (hash && `#${hash}`));
}
