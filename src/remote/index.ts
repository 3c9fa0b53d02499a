import './peers.js';

export type {Connection} from './connection.js';
export {RemoteError} from './error.js';
export {remote, type RemoteFunction, type RemoteOptions} from './remote.js';
export {serve, type ServeOptions, type Server} from './serve.js';
