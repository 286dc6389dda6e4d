// Elements and formats. Text only ever becomes a text node, since names and errors come from peers.

/**
 * @param {string} kind A tag, with classes after dots: "p.quiet".
 * @param {...*} content Nodes, text, arrays of those, or an object of attributes. Null and false are left out.
 * @returns {Element}
 */
export function element(kind, ...content) {
    const [tag, ...classes] = kind.split(".");
    const node = document.createElement(tag);
    node.classList.add(...classes);
    for (const item of content.flat(Infinity)) {
        if (item instanceof Node || typeof item === "string") {
            node.append(item);
        } else if (item) {
            Object.entries(item).forEach(([name, value]) => node.setAttribute(name, value));
        }
    }
    return node;
}

const TONES = {
    ok: "good", active: "good", completed: "good", approved: "busy", in_progress: "busy",
    pending: "warn", pending_approval: "warn", suspended: "warn", overdue: "warn",
    failed: "bad", failing: "bad", denied: "bad", stopped: "bad",
};

/** @param {string} word */
export const spaced = word => word.replaceAll("_", " ");

/** @param {string} status */
export const badge = status => element(`span.badge.${TONES[status] ?? "idle"}`,
                                      status === "pending_approval" ? "waiting" : spaced(status));

/** @param {...(string|false|null)} parts */
export const dotted = (...parts) => parts.filter(Boolean).join(" · ");

/** @param {number} value */
export const short = value => value.toLocaleString("en", {notation: "compact", maximumFractionDigits: 1});

/**
 * @param {number} count
 * @param {string} noun
 */
export const counted = (count, noun) => `${count.toLocaleString("en")} ${noun}${count === 1 ? "" : "s"}`;

/** @param {number} seconds */
export function span(seconds) {
    const [size, unit] = [[86400, "d"], [3600, "h"], [60, "min"], [1, "s"]].find(([one]) => seconds >= one)
        ?? [0.001, "ms"];
    return `${(seconds / size).toLocaleString("en", {maximumFractionDigits: seconds < 10 * size ? 1 : 0})} ${unit}`;
}

/** @param {string} moment */
export const clock = moment => new Date(moment).toLocaleString(
    "en-GB", {day: "numeric", month: "short", hour: "2-digit", minute: "2-digit"});

/** @param {string} moment */
export const time = moment => element("time.quiet", {datetime: moment, title: moment}, clock(moment));

/**
 * @param {string} label
 * @param {?number} fraction Without one, the bar only shows that something goes on.
 */
export function bar(label, fraction) {
    return element("progress", {"aria-label": label}, fraction !== null && {value: Math.min(fraction, 1)});
}

/**
 * app.js finds the button by its attributes, so a section can be drawn anew at any time.
 * @param {string} kind
 * @param {string} label
 * @param {string} action
 * @param {string|number} target
 * @param {string} name What the action is about.
 */
export function button(kind, label, action, target, name) {
    return element(kind, label, {
        type: "button", "aria-label": `${label} ${name}`, "data-action": action, "data-target": target,
        "data-name": name, "data-key": `${action} ${target}`,
    });
}
