// Making elements. A string always becomes a text node, so that no name can act as markup.

const contents = JSON.parse(document.getElementById("contents").textContent);

const byId = (id) => document.getElementById(id);

function filled(node, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.append(...children.flat(Infinity).filter((child) => child !== false));
  return node;
}

function html(tag, attributes = {}, ...children) {
  return filled(document.createElement(tag), attributes, children);
}

function svg(tag, attributes = {}, ...children) {
  return filled(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);
}

function fill(node, ...children) {
  node.replaceChildren();
  filled(node, {}, children);
}

// A name that is written from right to left must not reorder the numbers around it.
const named = (text) => html("bdi", {}, text);
