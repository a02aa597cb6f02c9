// Building elements. Strings only ever become text nodes, never markup.

export const byId = (id) => document.getElementById(id);

export function element(tag, properties, ...children) {
  const node = Object.assign(document.createElement(tag), properties);
  node.append(...children);
  return node;
}

/** Runs `change`, and keeps the end of `box` in view unless the reader has scrolled away. */
export function followingEnd(box, change) {
  const wasAtEnd = box.scrollHeight - box.scrollTop - box.clientHeight < 40;
  change();
  if (wasAtEnd) box.scrollTop = box.scrollHeight;
}

export function download(fileName, text) {
  const href = URL.createObjectURL(new Blob([text], { type: "application/octet-stream" }));
  element("a", { href, download: fileName }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60_000);
}

/** A new input each time, so that the same file can be chosen again. */
export function onFileChosen(button, take, properties = {}) {
  let chooser; // Held, or the browser may collect it while its dialog is open.
  button.addEventListener("click", () => {
    chooser = element("input", { type: "file", ...properties });
    chooser.onchange = () => chooser.files.length && take(...chooser.files);
    chooser.click();
  });
}

/** If the clipboard is out of reach, `select` leaves the text for the user to copy. */
export async function copy(button, text, select) {
  try {
    await navigator.clipboard.writeText(text);
    button.textContent = "Copied";
    setTimeout(() => (button.textContent = "Copy"), 2000);
  } catch {
    select();
  }
}
