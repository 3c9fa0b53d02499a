// Hears of every turn of a scheduler's run loop, on behalf of those that say why it waits.

import {debug} from '../../host/debug.js';
import type {Engine} from '../engine/engine.js';
import {keepVigil, type Vigil} from './deadlock.js';
import {Herald} from './herald.js';

export class Observer {
  private herald: Herald | undefined = undefined;
  private vigil: Pick<Vigil, 'waiting' | 'running'> | undefined = undefined;

  constructor(private readonly engine: Engine) {
    if (debug) this.listen();
  }

  /** Somebody wants to hear of holds. */
  listen(): void {
    const {engine} = this;
    this.herald ??= new Herald(engine);
    this.herald.changed();
  }

  changed(): void {
    const {engine} = this;
    const waiting = engine.pausedAt !== undefined || engine.isClosed ? 0 : engine.waiting;
    this.herald?.changed();
    if (waiting === 0 && this.vigil === undefined) return;
    const vigil = (this.vigil ??= keepVigil(engine) ?? {waiting, running: 0});
    vigil.waiting = waiting;
    vigil.running = engine.active;
  }
}
