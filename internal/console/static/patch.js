// patch makes a live element look like a fresh one while keeping the nodes that
// are still there, so that focus, selection and scrolling survive an update.
// The input that has the focus keeps its text, unless overwrite is set.
export function patch(live, fresh, overwrite = false) {
  if (live.nodeType !== Node.ELEMENT_NODE) {
    if (live.nodeValue !== fresh.nodeValue) live.nodeValue = fresh.nodeValue;
    return;
  }
  if (live.matches("[data-drawn], [data-filter]")) return; // the scripts' own

  const { value, checked } = fresh;
  patchAttributes(live, fresh);
  patchChildren(live, fresh, overwrite);
  if (live.matches("input, select, textarea") && (overwrite || live !== document.activeElement)) {
    if (live.value !== value) live.value = value;
    if (live.matches("input")) live.checked = checked;
  }
}

function patchAttributes(live, fresh) {
  for (const name of new Set([...live.getAttributeNames(), ...fresh.getAttributeNames()])) {
    const value = fresh.getAttribute(name);
    if (name === "open" || value === live.getAttribute(name)) continue;
    if (value === null) live.removeAttribute(name);
    else live.setAttribute(name, value);
  }
}

function patchChildren(live, fresh, overwrite) {
  const isSame = (a, b) => a.nodeName === b.nodeName && a.id === b.id;
  let next = live.firstChild;
  for (const wanted of [...fresh.childNodes]) {
    // An element with an id is looked for further on; whatever lies before it has gone.
    let match = next;
    while (wanted.id && match && !isSame(match, wanted)) match = match.nextSibling;
    if (!match || !isSame(match, wanted)) {
      live.insertBefore(wanted, next);
      continue;
    }
    while (next !== match) next = remove(next);
    patch(match, wanted, overwrite);
    next = match.nextSibling;
  }
  while (next) next = remove(next);
}

function remove(node) {
  const following = node.nextSibling;
  node.remove();
  return following;
}
