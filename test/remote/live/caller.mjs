// A calling process, which must exit by itself once it has closed.
import {remote} from 'superqueue/remote';

const call = remote('test', JSON.parse(process.argv[2]));
const outcome = call({}).catch(error => error.name);
process.once('message', async () => {
  await call.close();
  process.send({event: await outcome}, () => process.disconnect());
});
process.send({event: 'ready'});
