// What a tab keeps through a reload. It goes with the tab, so nobody else at this browser finds it.

export function remembered(name, fallback) {
  try {
    return JSON.parse(sessionStorage.getItem(`macaw.${name}`)) ?? fallback;
  } catch {
    return fallback;
  }
}

/** Returns false if the browser blocks site data, or has no room left. */
export function remember(name, value) {
  try {
    sessionStorage.setItem(`macaw.${name}`, JSON.stringify(value));
    return true;
  } catch {
    return false;
  }
}
