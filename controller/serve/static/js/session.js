import { get, setToken } from "./api.js";
import { ask, field } from "./dialog.js";
import { byId, make } from "./dom.js";

let session = { name: null, role: "viewer" };

export function showSession(now) {
  session = now ?? { name: null, role: "viewer" };
  const words = session.name ? [session.name, make("span.role", ` · ${session.role}`)] : ["Sign in"];
  byId("session").replaceChildren(...words);
}

export function signIn(why = "Paste a token from `mgcc token create`.") {
  const token = make("input", { type: "password", required: true, autocomplete: "off", pattern: "\\s*[!-~]+\\s*" });
  const remember = make("select", make("option", "This tab"), make("option", "This browser, until I sign out"));
  const keep = async (value) => {
    if (value) await get("session", { key: value });
    setToken(value, remember.selectedIndex === 1);
    dispatchEvent(new Event("signed"));
  };
  const actions = { "Sign in": () => keep(token.value.trim()), ...(session.name && { "Sign out": () => keep(null) }) };
  const who = session.name && make("p", `You are ${session.name}, with the role of ${session.role}.`);
  ask("Sign in", [who, make("p", why), field("Token", token), field("Keep it for", remember)], actions);
}

export const isOperator = () => session.role === "operator";

/** Wraps a handler, so that anyone else is asked to sign in instead. */
export const asOperator = (act) => () => (isOperator() ? act() : signIn("Commands need an operator’s token."));
