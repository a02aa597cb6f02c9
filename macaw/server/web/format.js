// Numbers and names as people read them.

export const capitalised = (text) => text.charAt(0).toUpperCase() + text.slice(1);

export function clockTime(timeMs) {
  const seconds = Math.floor(timeMs / 1000);
  const minutes = Math.floor(seconds / 60);
  const padded = (number) => String(number).padStart(2, "0");
  const head = minutes < 60 ? minutes : `${Math.floor(minutes / 60)}:${padded(minutes % 60)}`;
  return `${head}:${padded(seconds % 60)}`;
}

export function duration(timeMs) {
  return timeMs < 999.5 ? `${Math.round(timeMs)} ms` : `${(timeMs / 1000).toFixed(1)} s`;
}

export const oneLine = (text) => text.replace(/[\s\p{Cc}]+/gu, " ").trim();

export const counted = (count, noun) =>
  `${count.toLocaleString("en")} ${noun}${count === 1 ? "" : "s"}`;

export const listed = (names) => new Intl.ListFormat("en-GB").format(names);
