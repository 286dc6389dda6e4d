// Two charts of the latest pulls over time: their rows, and how long they took.
import {clock, counted, element, short, span} from "./parts.js";

function shape(tag, attributes, ...children) {
    const node = document.createElementNS("http://www.w3.org/2000/svg", tag);
    Object.entries(attributes).forEach(([name, value]) => node.setAttribute(name, value));
    node.append(...children);
    return node;
}

/** Returns the least of 1, 2, 5, 10, 20 and so on that is not below the value. */
function rounded(value) {
    const power = 10 ** Math.floor(Math.log10(value || 1));
    return [1, 2, 5, 10].map(step => step * power).find(top => top >= value);
}

function figure(title, pulls, valueOf, format) {
    const [first, last] = [pulls.at(-1), pulls[0]].map(pull => Date.parse(pull.requested_at));
    const top = rounded(Math.max(...pulls.map(valueOf)));
    const mark = pull => {
        const x = `${2 + 96 * (Date.parse(pull.requested_at) - first) / (last - first || 1)}%`;
        const text = `${pull.connection}, ${clock(pull.requested_at)}: ${pull.status}, ` +
                     `${counted(pull.records ?? 0, "row")} in ${span(pull.seconds)}`;
        return shape("line", {x1: x, x2: x, y1: "100%", y2: `${100 - Math.max(100 * valueOf(pull) / top, 4)}%`,
                              class: pull.status === "completed" ? "pull" : "pull failed"},
                     shape("title", {}, text));
    };
    return element(
        "figure", element("figcaption", element("b", title), element("span.quiet", `up to ${format(top)}`)),
        shape("svg", {role: "img", "aria-label": `${title} of the latest ${counted(pulls.length, "pull")}`},
              ...["0", "50%", "100%"].map(y => shape("line", {x1: 0, x2: "100%", y1: y, y2: y, class: "grid"})),
              ...pulls.map(mark)),
        element("div.axis.quiet", [first, last].map(moment => element("span", clock(moment)))));
}

export function chart({history}) {
    const pulls = history.filter(pull => pull.seconds !== null);
    return pulls.length < 2 ? [] : [figure("Rows", pulls, pull => pull.records ?? 0, short),
                                    figure("Duration", pulls, pull => pull.seconds, span)];
}
