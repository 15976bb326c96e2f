// Describes elements, and brings the document in line with a description. Strings only ever
// become text nodes. Nodes are changed in place, so a selection and the focus outlive an update.

const SVG = "http://www.w3.org/2000/svg";

const present = (children) =>
  children.flat(Infinity).filter((child) => child !== null && child !== false);

/** `selector` is a tag with classes: "td.value". An attribute that is null or false is left out. */
export function h(selector, attributes, ...children) {
  const [tag, ...classes] = selector.split(".");
  return { tag, attributes: { class: classes.join(" ") || null, ...attributes }, children };
}

export function show(id, ...children) {
  patch(document.getElementById(id), children);
}

/** A panel with nothing to show takes no room, and neither does the link to it. */
export function reveal(id, hasContent) {
  for (const each of document.querySelectorAll(`#${id}, nav a[href="#${id}"]`)) {
    each.hidden = !hasContent;
  }
}

function patch(parent, children) {
  const wanted = present(children);
  wanted.forEach((child, index) => {
    const old = parent.childNodes[index];
    const node = old?.localName === child.tag && old ? old : create(parent, child);
    if (child.tag) update(node, child);
    else if (node.data !== String(child)) node.data = child;
    if (!old) parent.append(node);
    else if (node !== old) old.replaceWith(node);
  });
  while (parent.childNodes.length > wanted.length) parent.lastChild.remove();
}

function create(parent, { tag }) {
  if (!tag) return document.createTextNode("");
  return document.createElementNS(tag === "svg" ? SVG : parent.namespaceURI, tag);
}

function update(node, { attributes, children }) {
  for (const name of node.getAttributeNames()) {
    if (!(name in attributes)) node.removeAttribute(name);
  }
  for (const [name, value] of Object.entries(attributes)) {
    if (value === null || value === false) node.removeAttribute(name);
    else if (node.getAttribute(name) !== String(value)) node.setAttribute(name, value);
  }
  patch(node, children);
}
