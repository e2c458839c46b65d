// Builds elements. Text only ever enters the page as text nodes, so no label or message can become markup.

export const byId = (id) => document.getElementById(id);

function fill(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) {
    if (typeof value === "function") element.addEventListener(name.slice(2), value);
    else if (value !== undefined && value !== false) element.setAttribute(name, value === true ? "" : value);
  }
  element.append(...children.flat(Infinity).filter((child) => child || child === 0));
  return element;
}

/** An HTML element. An attribute such as `onclick` takes a function. */
export const html = (tag, attributes = {}, ...children) => fill(document.createElement(tag), attributes, children);

/** A message of the service, with what it puts between backticks as code. */
export const prose = (message) => message.split(/`([^`]*)`/).map((part, index) => (index % 2 ? html("code", {}, part) : part));

/** An SVG element. */
export const svg = (tag, attributes = {}, ...children) =>
  fill(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);
