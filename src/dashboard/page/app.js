// Asks for the state again and again, draws what has changed, and sends what the buttons ask for.
import {chart} from "./chart.js";
import {element} from "./parts.js";
import * as sections from "./sections.js";

const byId = id => document.getElementById(id);
const QUESTIONS = {
    deny_request: ["Deny", "Deny the request of", "The peer is told the reason.", true],
    suspend: ["Suspend", "Suspend", "Its transfers stop until you reactivate it.", true],
    revoke: ["Revoke", "Revoke", "Its token stops working for good.", true],
    cancel: ["Cancel the pull", "Cancel", "The receiver's tables stay as they were.", false],
};

let proof = "";
let timer;
let latestRefresh = 0;

async function call(route, options) {
    const response = await fetch(route, options);
    const answer = await response.json();
    if (answer.error_code === "unknown_route" || answer.error_code === "invalid_token") {
        location.replace("ended.html");
    }
    if (!response.ok) {
        throw new Error([`${answer.error}.`, answer.hint].filter(Boolean).join(" "));
    }
    return answer;
}

async function act(request) {
    const answer = await call(
        "act", {method: "POST", headers: {"Peersync-Proof": proof}, body: JSON.stringify(request)});
    refresh();
    return answer;
}

function say(banner, text) {
    banner.textContent = text;
    banner.hidden = !text;
}

/** Replaces only the rows that differ, so that focus, a selection and a click that has begun all stay. */
function update(parent, children) {
    const wanted = [...element("div", children).childNodes];
    const focused = document.activeElement.dataset.key;
    wanted.forEach((node, index) => {
        const present = parent.childNodes[index];
        if (node.dataset?.fold) {
            node.open = parent.querySelector("details")?.open ?? false;
        }
        if (!present) {
            parent.append(node);
        } else if (node.className === "row" && present.className === "row") {
            update(present, [...node.childNodes]);
        } else if (!present.isEqualNode(node)) {
            present.replaceWith(node);
        }
    });
    [...parent.childNodes].slice(wanted.length).forEach(node => node.remove());
    if (focused && document.activeElement === document.body) {
        parent.querySelector(`[data-key="${CSS.escape(focused)}"]`)?.focus();
    }
}

function draw(state) {
    document.title = `${state.site.site_name} · pg_peersync`;
    update(byId("site-name"), state.site.site_name);
    update(byId("site-url"), state.site.site_url);
    update(byId("user"), state.is_admin ? state.role : `${state.role}, read only`);
    for (const [id, rowsOf] of Object.entries({...sections, chart})) {
        update(byId(id), rowsOf(state));
    }
    for (const id of ["requests", "running", "health"]) {
        byId(id).parentElement.hidden = state[id].length === 0;
    }
    update(byId("history-of"), [element("option", {value: ""}, "All connections"),
                                state.connections.map(one => element("option", {value: one.id}, one.name))]);
    byId("create").querySelector("[name=run_as]").placeholder = state.role;
    byId("new-connection").hidden = !state.is_admin;
    byId("page").hidden = false;
}

async function refresh() {
    clearTimeout(timer);
    const own = ++latestRefresh;
    const query = new URLSearchParams(
        [["connection", byId("history-of").value], ["failures", byId("only-failures").checked]]
            .filter(([, value]) => value));
    let pause = 3000;
    try {
        const answer = await call(`state?${query}`);
        if (own === latestRefresh) {
            proof = answer.proof;
            draw(answer.state);
            document.body.classList.remove("stale");
            pause = answer.state.running.length ? 700 : 2000;
        }
    } catch {
        document.body.classList.add("stale");
    }
    // A hidden tab would keep a worker of the database alive for nothing.
    if (own === latestRefresh && !document.hidden) {
        timer = setTimeout(refresh, pause);
    }
}

/** Opens a dialog. It stays open, with the error, if `submit` throws. */
function ask(id, submit) {
    const [dialog, form] = [byId(id), byId(id).querySelector("form")];
    form.reset();
    say(form.querySelector(".banner"), "");
    form.onsubmit = async event => {
        event.preventDefault();
        try {
            await submit(Object.fromEntries([...new FormData(form)].filter(([, value]) => value.trim())));
            dialog.close();
        } catch (error) {
            say(form.querySelector(".banner"), error.message);
        }
    };
    dialog.showModal();
}

function showInvite({invite, warnings}) {
    const form = byId("invite").querySelector("form");
    const copy = form.querySelector(".main");
    form.elements.invite.value = invite;
    copy.textContent = "Copy";
    update(byId("warnings"), warnings.map(text => element("p.banner.warn", text)));
    form.onsubmit = async event => {
        event.preventDefault();
        form.elements.invite.select();
        await navigator.clipboard.writeText(invite);
        copy.textContent = "Copied";
    };
    byId("invite").showModal();
}

function press({action, target, name}) {
    say(byId("notice"), "");
    if (!(action in QUESTIONS)) {
        act({action, target}).catch(error => say(byId("notice"), error.message));
        return;
    }
    const [answer, question, consequence, takesReason] = QUESTIONS[action];
    byId("confirm-title").textContent = `${question} ${name}?`;
    byId("confirm-text").textContent = consequence;
    byId("confirm-reason").hidden = !takesReason;
    byId("confirm").querySelector(".danger").textContent = answer;
    ask("confirm", fields => act({action, target, ...fields}));
}

document.addEventListener("click", ({target}) => {
    if (target.dataset.action) {
        press(target.dataset);
    } else if (target.classList.contains("close")) {
        target.closest("dialog").close();
    }
});
byId("new-connection").onclick = () => ask("create", async fields => {
    const made = await act({action: "create", ...fields});
    byId("create").close();
    showInvite(made);
});
byId("invite").onclose = () => byId("invite").querySelector("form").reset();
byId("sign-out").onclick = () => act({action: "sign_out"});
byId("history-of").onchange = byId("only-failures").onchange = document.onvisibilitychange = refresh;
refresh();
