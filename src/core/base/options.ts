// Other libraries take options as an object. Here they are setters, and such an object would be ignored.
import { wants_warnings } from "../../bootstrap/settings.ts";

const warned = new Set<string>();

/** Also for one of another realm, as Jest makes them. */
function is_plain_object(value: unknown): value is object {
  if (typeof value !== "object" || value === null) return false;
  return Object.getPrototypeOf(Object.getPrototypeOf(value) ?? value) === null;
}

/** How to say what an object of options meant, if `value` names any of the `params`. */
export function setters_for(operation: string, params: object, value: unknown): string | undefined {
  const keys = is_plain_object(value) ? Object.keys(value).filter((key) => key in params) : [];
  if (keys.length === 0) return undefined;
  return `options are setters, as in ${operation}_x(...)${keys.map((key) => `.${key}(...)`).join("")}()`;
}

/** Once for each operation. */
export function warn_of_options(operation: string, params: object, value: unknown): void {
  if (!is_plain_object(value) || warned.has(operation) || !wants_warnings()) return;
  warned.add(operation);
  const remedy = setters_for(operation, params, value) ?? `options are setters of ${operation}_x`;
  console.warn(`lci: warning: ${operation} ignores an object of options; ${remedy}`);
}
