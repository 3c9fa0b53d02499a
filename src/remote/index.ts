export type {Connection} from '../redis/place.js';
export {RemoteError} from '../redis/error.js';
export {remote, type RemoteFunction, type RemoteOptions} from './remote.js';
export type {ServeOptions} from './serve-options.js';
export {type RunningServer, serve, type Server} from './serve.js';
