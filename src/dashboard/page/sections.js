// Each function turns one part of the state into the rows of its section.
import {badge, bar, button, clock, counted, dotted, element, short, spaced, span, time} from "./parts.js";

const empty = text => [element("p.empty", text)];
const row = (lead, body, end) => element("div.row", element("div.lead", lead), element("div.body", body),
                                         element("div.end", end));
const flow = item => `${item.direction === "send" ? "to" : "from"} ${item.connection}`;

export function summary({site, health, requests, running, connections}) {
    const unwell = health.filter(sync => sync.state !== "ok").length;
    const waiting = requests.length + connections.filter(one => one.status === "pending").length;
    const [tone, text] =
        !site.enabled ? ["bad", "Sync is disabled in this database."]
        : unwell ? ["bad", `${counted(unwell, "sync")} ${unwell === 1 ? "needs" : "need"} attention.`]
        : waiting ? ["warn", `${counted(waiting, "request")} ${waiting === 1 ? "waits" : "wait"} for a decision.`]
        : !connections.length ? ["idle", "Nothing is connected yet."]
        : ["good", "All is well."];
    return [element(`span.dot.${tone}`), text,
            element("span.quiet", running.length > 0 && `${counted(running.length, "pull")} running`)];
}

export function requests({requests: all, is_admin}) {
    const table = ({name, records, filter, columns}) => element(
        "li", element("b", name), records !== null && ` · ${counted(records, "row")}`,
        filter && [" where ", element("code", filter)], columns && element("div.quiet", columns.join(", ")));
    return all.map(request => row(
        badge("pending"),
        [element("b", request.connection), " asks for ", counted(request.tables.length, "table"),
         element("span.quiet", " · ", dotted(spaced(request.purpose), request.requester_ip,
                                             clock(request.requested_at))),
         element("ul", request.tables.map(table))],
        is_admin && [button("button", "Deny", "deny_request", request.uuid, request.connection),
                     button("button.main", "Approve", "approve_request", request.uuid, request.connection)]));
}

export function running({running: all, is_admin}) {
    return all.map(pull => row(
        element("span.badge.busy", pull.phase),
        [element("b", pull.table_name ?? "Pull"), " ", flow(pull),
         bar(`Progress of the pull ${flow(pull)}`, pull.percent === null ? null : pull.percent / 100),
         element("div.quiet", dotted(
             pull.table_count > 1 && `table ${pull.table_number} of ${pull.table_count}`,
             pull.rows_total ? `${short(pull.rows_done)} of ${short(pull.rows_total)} rows`
                             : pull.rows_done > 0 && counted(pull.rows_done, "row"),
             pull.rows_per_second && `${short(pull.rows_per_second)} rows/s`,
             pull.seconds_left && `${span(pull.seconds_left)} left`))],
        is_admin && button("button", "Cancel", "cancel", pull.pull_uuid, `the pull ${flow(pull)}`)));
}

export function health({health: all}) {
    return all.map(sync => row(
        badge(sync.state),
        [element("b", sync.label ?? "Pulls without a label"), ` from ${sync.connection}`,
         sync.problem && element("div.problem", sync.problem)],
        element("span.quiet", sync.last_success ? `last success ${clock(sync.last_success)}` : "no success yet")));
}

const CHANGES = {
    pending: [["Approve", "approve"], ["Revoke", "revoke"]],
    active: [["Suspend", "suspend"], ["Revoke", "revoke"]],
    suspended: [["Reactivate", "reactivate"], ["Revoke", "revoke"]],
    expired: [["Reactivate", "reactivate"], ["Revoke", "revoke"]],
    revoked: [],
};

export function connections({connections: all, is_admin}) {
    const quota = (noun, used, most) => most !== null && element(
        "div.quota", element("span.quiet", `${short(used)} of ${short(most)} ${noun}`),
        bar(`${noun} used`, most ? used / most : 1));
    const card = one => element(
        "article.card",
        element("div.heading", element("h3", one.name), badge(one.status)),
        element("p.scope", one.direction === "sender"
            ? `Serves ${one.allowed_tables.join(", ").replace(/^\*$/, "every table") || "no table"}`
            : `Pulls from ${one.site_url.replace(/^https?:\/\//, "")}`),
        element("p.quiet", dotted(
            one.last_success ? `Last pull ${clock(one.last_success)}` : "No pull yet",
            one.approval_mode !== "auto_approve" && "needs approval",
            one.expires_at && `until ${clock(one.expires_at)}`,
            one.status !== "active" && one.reason)),
        quota("downloads", one.downloads_used, one.max_downloads),
        quota("records", one.records_downloaded, one.max_records_total),
        is_admin && element("footer", CHANGES[one.status].map(
            ([label, action]) => button("button", label, action, one.id, one.name))));
    return all.length ? all.map(card)
        : empty("Make a connection to let a peer pull from here, or call sync_connect() with a peer's invite.");
}

/** Shows the first few rows, and keeps the rest behind a fold. */
function folded(name, rows, shown) {
    return [rows.slice(0, shown), rows.length > shown && element(
        "details", {"data-fold": name}, element("summary", {"data-key": name}, `${rows.length - shown} earlier`),
        rows.slice(shown))];
}

export function history({history: all}) {
    const tables = pull => pull.tables.join(", ") +
        (pull.table_count > pull.tables.length ? ` and ${pull.table_count - pull.tables.length} more` : "");
    const line = pull => row(
        badge(pull.status),
        [element("b", tables(pull)), " ", flow(pull), " ",
         element("span.quiet", dotted(pull.label, pull.purpose !== "pull" && spaced(pull.purpose))),
         pull.error_message && element("div.problem", pull.error_message, " ",
                                       pull.error_reason && element("code", pull.error_reason))],
        [element("span", dotted(pull.status === "completed" && counted(pull.records ?? 0, "row"),
                                pull.seconds !== null && span(pull.seconds))), time(pull.requested_at)]);
    return all.length ? folded("history", all.map(line), 8) : empty("No pulls to show.");
}

export function audit({audit: all}) {
    const details = entry => entry.details.replace(/^\{|\}$|"/g, "");
    const line = entry => row(
        time(entry.at),
        [element("b", spaced(entry.action)), " ", dotted(entry.connection, entry.reason),
         element("div.quiet.clipped", {title: entry.details}, details(entry))],
        element("span.quiet", entry.actor));
    return all.length ? folded("audit", all.map(line), 6) : empty("Nothing has happened yet.");
}
