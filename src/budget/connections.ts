// The budgets that were given one client, or one URL, share a connection.

import {connect} from '../redis/connection.js';
import type {Client, Connection, Place} from '../redis/place.js';

export interface User {
  ready(): void;
  trouble(error: unknown): void;
}

const open = new Map<unknown, {client: Client; users: Set<User>}>();

/** The last user to leave disconnects it. */
export function join(given: Connection, place: Place, user: User): {client: Client; leave(): void} {
  const key = typeof given === 'string' ? given : place.template;
  let shared = open.get(key);
  if (shared === undefined) {
    const [client, users] = [connect(place, 'fail'), new Set<User>()];
    client.on('ready', () => users.forEach(each => each.ready()));
    client.on('error', error => users.forEach(each => each.trouble(error)));
    open.set(key, (shared = {client, users}));
  }
  const {client, users} = shared;
  users.add(user);
  return {
    client,
    leave() {
      if (!users.delete(user) || users.size > 0) return;
      open.delete(key);
      client.disconnect();
    },
  };
}
