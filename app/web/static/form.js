// The request as a form. Each control's id is its field's JSON Pointer, which is how a refusal finds its field.

import { byId, html, prose } from "./dom.js";
import { parseValue, showValue, title, words } from "./format.js";
import { followChoice, PLACEHOLDERS, PROMINENT, STARTERS, UNITS } from "./hints.js";
import { choicesOf, formsOf, tagged } from "./schema.js";

const GROUPS = ["contract", "market", "model", "method"];
const isObject = (form) => Boolean(form.properties);

export class Form {
  /** `onChange` is called when an edit is complete. */
  constructor(container, onChange) {
    this.container = container;
    this.onChange = onChange;
    this.opened = new Set();
  }

  /** Show a request, which is then edited in place. */
  edit(schema, draft) {
    this.schema = schema;
    this.draft = draft;
    this.opened.clear();
    this.#draw();
  }

  /** The request, without what was left empty. */
  get request() {
    return pruned(this.draft);
  }

  /** Put each message beside its field, or the nearest one around it, and return those that have no place. */
  showFaults(errors) {
    for (const fault of this.container.querySelectorAll(".fault")) fault.textContent = "";
    for (const control of this.container.querySelectorAll("[aria-invalid]")) control.removeAttribute("aria-invalid");
    return errors.filter(({ pointer, message }) => {
      let place = pointer;
      while (place && !byId(`fault${place}`)) place = place.slice(0, place.lastIndexOf("/"));
      if (!place) return true;
      const fault = byId(`fault${place}`);
      const inner = pointer.slice(place.length + 1);
      fault.append(...prose(inner ? `At ${inner}: ${message} ` : `${title(message.charAt(0))}${message.slice(1)} `));
      byId(place)?.setAttribute("aria-invalid", "true");
      fault.closest("details")?.setAttribute("open", "");
      return false;
    });
  }

  #draw(focusId = document.activeElement?.id) {
    const { properties } = this.schema;
    const groups = GROUPS.map((name) => {
      const fields = this.#members(formsOf(properties[name]), this.draft, name, `/${name}`);
      if (name === "method") {
        const rest = Object.keys(properties).filter((other) => !GROUPS.includes(other));
        fields.push(...rest.map((other) => this.#member(this.schema, this.draft, other, "")));
      }
      return this.#group(name, fields);
    });
    // Removing a focused input fires its change event, which must not draw again in the middle of this.
    document.activeElement?.closest("#fields input")?.blur();
    this.container.replaceChildren(...groups);
    if (focusId?.startsWith("/")) byId(focusId)?.focus();
  }

  #group(name, fields) {
    const grid = (isMain) => html("div", { class: "grid" }, fields.filter((f) => f.isMain === isMain).map((f) => f.node));
    const ontoggle = ({ target }) => this.opened[target.open ? "add" : "delete"](name);
    const more = html("details", { open: this.opened.has(name), ontoggle }, html("summary", {}, `More ${name} fields`), grid(false));
    const hasMore = fields.some((field) => !field.isMain);
    return html("fieldset", { class: "group" }, html("legend", {}, name), grid(true), faultFor(`/${name}`), hasMore && more);
  }

  /** The fields of the object `owner[key]`, after the choice of its form if it has several. */
  #members(forms, owner, key, pointer) {
    const [tag, byTag] = tagged(forms);
    const value = (owner[key] ??= {});
    const fields = [];
    let form = forms[0];
    if (forms.length > 1) {
      const fallback = form.properties[tag].default;
      const choose = (choice) => {
        const kept = "volatility" in (STARTERS[choice] ?? {}) && value.volatility && { volatility: value.volatility };
        owner[key] = choice ? { [tag]: choice, ...structuredClone(STARTERS[choice]), ...kept } : {};
      };
      const control = this.#select(`${pointer}/${tag}`, [...byTag.keys()], value[tag] ?? fallback, !fallback && "none", choose);
      form = byTag.get(value[tag] ?? fallback);
      fields.push({ isMain: true, node: labelled(tag, control, form?.description) });
    }
    const names = Object.keys(form?.properties ?? {}).filter((name) => name !== tag);
    // A market's spot comes after the fields that it inherits, and belongs first.
    names.sort((first, second) => (second === "spot") - (first === "spot"));
    fields.push(...names.map((name) => this.#member(form, value, name, pointer)));
    // Nested parts take a whole row each, so they go last and leave no holes among the others.
    return fields.sort((first, second) => first.node.matches(".part") - second.node.matches(".part"));
  }

  #member(parent, owner, name, parentPointer) {
    const [schema, pointer] = [parent.properties[name], `${parentPointer}/${name}`];
    const isRequired = parent.required?.includes(name) ?? false;
    const isMain = isRequired || PROMINENT.has(name) || pruned(owner[name]) !== undefined;
    const forms = formsOf(schema);
    const isList = forms.every((form) => form.type === "array");
    if (forms.every(isObject)) return { isMain, node: part(name, pointer, schema, this.#grid(forms, owner, name, pointer)) };
    if (isList && formsOf(forms[0].items).every(isObject)) {
      return { isMain, node: part(name, pointer, schema, this.#rows(formsOf(forms[0].items), owner, name, pointer)) };
    }
    const choices = choicesOf(schema);
    const choose = (choice) => {
      owner[name] = choice;
      followChoice(owner, name);
    };
    const control = choices
      ? this.#select(pointer, choices, owner[name] ?? schema.default, !isRequired && schema.default == null && "default", choose)
      : html("input", {
          id: pointer,
          value: showValue(owner[name]),
          placeholder: PLACEHOLDERS[name] ?? (schema.default?.length === 0 ? "" : showValue(schema.default)),
          spellcheck: "false",
          autocapitalize: "off",
          oninput: ({ target: { value } }) => {
            owner[name] = forms.every((form) => form.type === "string") ? value.trim() || undefined : parseValue(value, isList);
          },
          onchange: () => this.onChange(),
        });
    return { isMain, node: labelled(name, control, schema.description) };
  }

  #grid(forms, owner, key, pointer) {
    return html("div", { class: "grid" }, this.#members(forms, owner, key, pointer).map((field) => field.node));
  }

  #rows(forms, owner, name, pointer) {
    const rows = (owner[name] ??= []);
    const noun = words(name).replace(/s$/, "");
    const remove = (index) => {
      rows.splice(index, 1);
      this.#draw(`${pointer}/add`);
      this.onChange();
    };
    const add = () => {
      rows.push({});
      this.#draw(`${pointer}/${rows.length - 1}/${Object.keys(forms[0].properties)[0]}`);
    };
    const drawn = rows.map((_, index) => {
      const label = `Remove ${noun} ${index + 1}`;
      const button = html("button", { type: "button", class: "quiet", "aria-label": label, onclick: () => remove(index) }, "×");
      return html("div", { class: "row" }, this.#grid(forms, rows, index, `${pointer}/${index}`), button);
    });
    return html("div", {}, drawn, html("button", { type: "button", id: `${pointer}/add`, class: "quiet", onclick: add }, `+ Add a ${noun}`));
  }

  /** A choice may bring other fields with it, so the form is drawn again. `blank` names the choice of nothing. */
  #select(id, choices, chosen, blank, choose) {
    const onchange = ({ target }) => {
      choose(choices.find((choice) => String(choice) === target.value));
      this.#draw();
      this.onChange();
    };
    const options = choices.map((choice) => html("option", { value: String(choice), selected: choice === chosen }, title(choice)));
    return html("select", { id, onchange }, blank && html("option", { value: "" }, title(blank)), options);
  }
}

const faultFor = (pointer) => html("p", { id: `fault${pointer}`, class: "fault" });

function labelled(name, control, description) {
  control.setAttribute("aria-describedby", `fault${control.id}`);
  const unit = control.id.split("/").length < 5 && UNITS[name] && html("small", {}, ` (${UNITS[name]})`);
  const label = html("label", { for: control.id }, title(name), unit);
  return html("div", { class: "field", title: description }, label, control, faultFor(control.id));
}

function part(name, pointer, { description }, content) {
  return html("fieldset", { class: "part" }, html("legend", { title: description }, title(name)), content, faultFor(pointer));
}

/** A copy without empty fields; undefined if nothing is left. Rows keep their places, so that pointers still match. */
function pruned(value) {
  if (typeof value !== "object" || value === null) return value;
  if (Array.isArray(value)) return value.length ? value.map((row) => (row === null ? row : (pruned(row) ?? {}))) : undefined;
  const entries = Object.entries(value).map(([name, inner]) => [name, pruned(inner)]);
  const kept = entries.filter(([, inner]) => inner !== undefined);
  return kept.length ? Object.fromEntries(kept) : undefined;
}
