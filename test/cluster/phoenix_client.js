// Reads a table's ids with Phoenix's own client, and prints them. Arguments: endpoint, code, table.
const { Socket } = require("phoenix");

const [endpoint, code, table] = process.argv.slice(2);
const socket = new Socket(endpoint, { transport: require("ws"), params: { code } });
const channel = socket.channel(`transfer:${code}`, { receiver_info: {} });
const ids = [];

function fail(why) {
    console.error(why);
    process.exit(1);
}

function askForMore() {
    channel.push("request:records", { ref: `${ids.length}`, table, offset: ids.length, limit: 1000 });
}

function finish() {
    socket.ping(() => channel.leave().receive("ok", () => socket.disconnect(() => {
        process.stdout.write(JSON.stringify({ ids, heartbeat: "ok" }), () => process.exit(0));
    })));
}

socket.onError(fail);
channel.on("response:error", fail);
channel.on("response:records", ({ records, has_more }) => {
    ids.push(...records.map((record) => record.id));
    has_more ? askForMore() : finish();
});
socket.connect();
channel.join().receive("ok", askForMore).receive("error", fail).receive("timeout", fail);
