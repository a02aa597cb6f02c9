// The fragment of the page's address, which says what is open: a room, the files, or one job.

export const addressPart = (name) => new URLSearchParams(location.hash.slice(1)).get(name);

export const addressOf = (parts) => `#${new URLSearchParams(parts)}`;
