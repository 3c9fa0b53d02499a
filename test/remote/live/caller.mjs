// A calling process, which must exit by itself once it has closed.
import {remote} from 'superqueue/remote';

const {count = 1, ...options} = JSON.parse(process.argv[2]);

const call = remote('test', options);
for (let i = 1; i < count; i++) call({tag: 'orphan'});
const outcome = call({}).catch(error => error.name);
process.once('message', async () => {
  await call.close();
  process.send({event: await outcome}, () => process.disconnect());
});
process.send({event: 'ready'});
