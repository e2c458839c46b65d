// What the form needs from the service's OpenAPI document. The form has no list of fields of its own to go stale.

import { callForJson } from "./api.js";

const PRICE_ROUTES = "/v1/price/";
let components = {};

/** Each contract family's name, route, request schema and example. */
export async function loadFamilies() {
  const document = await callForJson("openapi.json");
  components = document.components.schemas;
  return Object.entries(document.paths)
    .filter(([path]) => path.startsWith(PRICE_ROUTES))
    .map(([path, { post }]) => {
      const { schema, examples } = post.requestBody.content["application/json"];
      const example = examples.example.value;
      return { name: example.contract.type, path: path.slice(1), schema: formsOf(schema)[0], example };
    });
}

/** The forms that a value may take, null aside, with references followed. */
export function formsOf(schema) {
  if (schema.$ref) return formsOf(components[schema.$ref.split("/").pop()]);
  const options = schema.anyOf ?? schema.oneOf;
  return options ? options.flatMap(formsOf) : schema.type === "null" ? [] : [schema];
}

/** The values to choose from, if there is a closed set of them. */
export function choicesOf(schema) {
  const each = formsOf(schema).map(
    (form) => form.enum ?? (form.const ? [form.const] : form.type === "boolean" ? [true, false] : null),
  );
  return each.every(Boolean) ? each.flat() : null;
}

/** The field whose value tells these object forms apart, and each form by that value. */
export function tagged(forms) {
  const tag = ["type", "model"].find((name) => forms.every((form) => name in form.properties));
  return [tag, new Map(tag ? forms.map((form) => [choicesOf(form.properties[tag])[0], form]) : [])];
}
