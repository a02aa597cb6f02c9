// A speaker's name as it is shown, and as a button that changes it.

import { element } from "./dom.js";
import { oneLine } from "./format.js";

const MAX_NAME_CHARS = 40;

/** A long name is cut short before the letter that tells two voices apart, and never in it. */
export function nameTag({ name, colour }, tag = "span") {
  const [, start, letter] = name.match(/^(.*?)( \(?[A-Z?]{1,2}\)?)?$/s);
  const parts = [element("bdi", {}, start), element("span", { className: "letter" }, letter ?? "")];
  const node = element(tag, { className: "speaker", title: name }, ...parts);
  node.style.color = `var(${colour})`;
  return node;
}

/** `onRename` gets the new name, and returns the element that should then have the focus. */
export function nameButton(look, onRename) {
  const button = nameTag(look, "button");
  button.title = `Rename ${look.name}`;
  button.ariaLabel = look.name;
  // Or a name being edited would close first, and move this button from under the pointer.
  button.onmousedown = (event) => event.preventDefault();
  button.onclick = () => edit(button, look.name, onRename);
  return button;
}

function edit(button, name, onRename) {
  const field = element("input", {
    className: "rename",
    ariaLabel: `New name of ${name}`,
    value: name,
    maxLength: MAX_NAME_CHARS,
    dir: "auto",
  });
  function close(typed) {
    field.onblur = null;
    field.replaceWith(button);
    return typed && typed !== name ? onRename(typed) : button;
  }
  field.onblur = () => close(oneLine(field.value));
  field.onkeydown = (event) => {
    if (event.isComposing || !["Enter", "Escape"].includes(event.key)) return;
    event.preventDefault(); // Or this Enter would go on to press the button.
    close(event.key === "Enter" && oneLine(field.value))?.focus();
  };
  button.replaceWith(field);
  field.focus();
  field.select();
}
