// A process with endless tasks on a shared budget, which reports each start to its parent.
const {costs, released, ...options} = JSON.parse(process.argv[2]);
const build = released && (await import(`../../build/released/${released}/index.cjs`)).default;
const {Scheduler} = build?.core ?? (await import('superqueue'));
const {sharedBudget} = build?.budget ?? (await import('superqueue/budget'));
const scheduler = new Scheduler({concurrency: 20, budget: sharedBudget('api', options)});
let count = 0;

function add() {
  const tokens = costs[count++ % costs.length];
  const task = () => void process.send({event: 'start', at: Date.now(), tokens, pid: process.pid});
  scheduler.add(task, {cost: {tokens}}).then(add);
}
process.send({event: 'ready'});
for (let i = 0; i < 20; i++) add();
