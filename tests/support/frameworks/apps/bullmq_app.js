// With an argument, a worker of that concurrency for each queue. Without, the producer.
const fs = require("node:fs");
const readline = require("node:readline");
const { setTimeout: sleep } = require("node:timers/promises");
const { Queue, Worker } = require("bullmq");

const url = new URL(process.env.REDIS_URL);
const options = { connection: { host: url.hostname, port: +url.port }, prefix: process.env.KEY_PREFIX || "bull" };
const names = process.env.QUEUES.split(",");

async function run({ data: order }) {
  const start = Date.now();
  for (const done = performance.now() + 1000 * order.work; performance.now() < done; );
  await sleep(1000 * order.sleep);
  fs.appendFileSync(process.env.JOB_LOG, `${order.queue} ${start / 1000} ${Date.now() / 1000}\n`);
  if (order.fails) throw new Error("as ordered");
}

if (process.argv[2]) {
  for (const name of names) new Worker(name, run, { ...options, concurrency: +process.argv[2] });
} else {
  const queues = new Map(names.map((name) => [name, new Queue(name, options)]));
  Promise.all([...queues.values()].map((queue) => queue.waitUntilReady())).then(() => console.log("ready"));
  readline.createInterface({ input: process.stdin }).on("line", (line) => {
    const order = JSON.parse(line);
    const retry = { attempts: 2, backoff: order.delay ? 500 : 0 };
    queues.get(order.queue).add("run", order, { ...retry, delay: 1000 * order.delay, priority: order.fails ? 1 : 0 });
  });
}
