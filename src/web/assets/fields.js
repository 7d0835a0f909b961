// Controls for the fields of a microgrid, built from a description of its format.
//
// A control edits `holder[key]` in place. `form` gives the format, and `form.redraw()` shows a change of structure.
// Each field carries the path by which the API names it in a fault.
"use strict";

function withProperties(made, properties) {
  return Object.assign(made, properties);
}

function smallButton(text, onclick) {
  return withProperties(element("button", "small", text), { type: "button", onclick });
}

function selectOf(options, value, onchange) {
  const select = element("select", "", ...options.map(([own, text]) => new Option(text, own)));
  return withProperties(select, { value, onchange: () => onchange(select.value) });
}

function titleOf(name) {
  return name.charAt(0).toUpperCase() + name.slice(1).replaceAll("_", " ");
}

function isObject(value) {
  return typeof value === "object" && value !== null && !Array.isArray(value);
}

// What is not JSON stays text, so that the service can say what is wrong with it.
function parsed(text) {
  try {
    return JSON.parse(text);
  } catch {
    // A comma before three digits could also group thousands.
    return /^[+-]?(\d+\.?\d*|\.\d+|\d+,\d\d?)$/.test(text) ? Number(text.replace(",", ".")) : text;
  }
}

function blankOf(field) {
  const usual = field.fields?.filter((own) => field.usual.includes(own.name) && !["list", "object"].includes(own.control));
  if (usual) return Object.fromEntries(usual.map((own) => [own.name, null]));
  if (field.name === "buses") return ["main"];
  return field.default ?? { list: [], flag: true, choice: field.choices?.[0] }[field.control] ?? null;
}

function textControl(field, holder, key) {
  const value = holder[key] ?? "";
  const input = withProperties(element("input", ""), { value: typeof value === "string" ? value : JSON.stringify(value) });
  input.placeholder = field.default ?? "";
  input.oninput = () => (holder[key] = input.value === "" ? null : field.control === "text" ? input.value : parsed(input.value.trim()));
  const suggestions = { series: "series", timezone: "zones", bus: "buses" }[field.name];
  if (suggestions) input.setAttribute("list", suggestions);
  return input;
}

// One number, uploaded data, or values by the clock.
function seriesControl(form, field, holder, key, path) {
  const value = holder[key];
  const mode = !isObject(value) ? "number" : "series" in value ? "reference" : "calendar";
  const fresh = { number: null, reference: { series: field.name, forecast: true }, calendar: { default: value, periods: [{ from: null, until: null }] } };
  const modes = [["number", "One number"], ["reference", "An uploaded series"], ["calendar", "By time of day"]];
  const select = selectOf(modes, mode, (chosen) => {
    holder[key] = fresh[chosen];
    if (isObject(holder[key]?.default)) holder[key].default = null;
    form.redraw();
  });
  select.setAttribute("aria-label", `Form of ${titleOf(field.name)}`);
  const own = mode === "number" ? textControl(field, holder, key) : objectControl(form, form.format[mode], value, path);
  return element("div", `series ${mode}`, select, own);
}

function checkboxes(choices, list) {
  const box = (choice) => {
    const input = withProperties(element("input", ""), { type: "checkbox", checked: list.includes(choice) });
    input.onchange = () => list.splice(0, Infinity, ...choices.filter((own) => (own === choice ? input.checked : list.includes(own))));
    return element("label", "", input, choice);
  };
  return element("div", "choices", ...choices.map(box));
}

function listControl(form, field, list, path) {
  if (field.item.choices) return checkboxes(field.item.choices, list);
  const remove = (index) => smallButton("Remove", () => form.redraw(list.splice(index, 1)));
  const items = list.map((_, index) => {
    const item = element("div", "item", controlOf(form, field.item, list, index, `${path}[${index}]`), remove(index));
    item.dataset.path = `${path}[${index}]`;
    return item;
  });
  return element("div", "list", ...items, smallButton("Add one", () => form.redraw(list.push(blankOf(field.item)))));
}

function controlOf(form, field, holder, key, path) {
  const value = holder[key];
  if (field.control === "series") return seriesControl(form, field, holder, key, path);
  if (field.control === "object" && isObject((holder[key] ??= {}))) return objectControl(form, field, holder[key], path);
  if (field.control === "list" && Array.isArray((holder[key] ??= []))) return listControl(form, field, holder[key], path);
  if (field.control === "choice") return selectOf(field.choices.map((own) => [own, own]), value, (chosen) => (holder[key] = chosen));
  if (field.control === "flag") {
    return selectOf([["true", "Yes"], ["false", "No"]], String(value), (chosen) => (holder[key] = chosen === "true"));
  }
  return textControl(field, holder, key);
}

function fieldOf(form, field, object, parent) {
  const path = parent ? `${parent}.${field.name}` : field.name;
  const control = controlOf(form, field, object, field.name, path);
  const first = control.matches("input, select") ? control : control.querySelector(":scope > input");
  first?.setAttribute("aria-label", titleOf(field.name));
  const head = element("span", "", titleOf(field.name));
  if (!field.required) head.append(smallButton("Remove", () => form.redraw(delete object[field.name])));
  const isWhole = !control.matches("input, select, .number");
  const made = element("div", isWhole ? "field whole" : "field", head, control, element("small", "", field.about.replaceAll("`", "")));
  made.dataset.path = path;
  return made;
}

// The fields that an object has or needs, and a list of those that it may gain. `skipped` are shown elsewhere.
function objectControl(form, { fields }, object, path, skipped = []) {
  const strangers = Object.keys(object).filter((name) => !fields.some((field) => field.name === name));
  const unknown = strangers.map((name) => ({ name, control: "json", about: "The format has no such field." }));
  const all = [...fields, ...unknown].filter((field) => !skipped.includes(field.name));
  const isShown = (field) => field.required || field.name in object;
  const made = element("div", "fields-grid", ...all.filter(isShown).map((field) => fieldOf(form, field, object, path)));
  const others = all.filter((field) => !isShown(field));
  if (others.length > 0) {
    const options = [["", "Add a field…"], ...others.map((field) => [field.name, titleOf(field.name)])];
    const add = selectOf(options, "", (name) => {
      object[name] = blankOf(others.find((field) => field.name === name));
      form.redraw();
      [...document.querySelectorAll("[data-path]")].find((own) => own.dataset.path === (path ? `${path}.${name}` : name))?.querySelector("input, select")?.focus();
    });
    add.setAttribute("aria-label", "Add a field");
    made.append(element("div", "adder", add));
  }
  return made;
}
