// Warns when Node is about to exit while tasks wait behind running ones, which then can never finish.
// Invariant: it keeps neither the process nor a scheduler alive.

import {host, tryHost} from '../../host/globals.js';
import {discreet} from '../../support/printable.js';
import type {Engine} from '../engine/engine.js';
import {labelOf} from '../engine/task.js';

/** A deadlocked scheduler may be collected before the exit, so its counts are kept apart from it. */
export interface Vigil {
  readonly engine: WeakRef<Engine>;
  waiting: number;
  running: number;
}

const vigils = new Set<Vigil>();
let collected: FinalizationRegistry<Vigil> | undefined;
/** Of those that have been collected, one stands for all. */
let lost: Vigil | undefined;

const isStuck = ({waiting, running}: Vigil): boolean => waiting > 0 && running > 0;

function warn(): void {
  const stuck = [...vigils, ...(lost ? [lost] : [])].filter(isStuck);
  if (stuck.length === 0) return;
  const total = (name: 'waiting' | 'running'): number => stuck.reduce((n, it) => n + it[name], 0);
  const slots = stuck.flatMap(({engine}) => engine.deref()?.slotsInUse() ?? []);
  const names = [...new Set(slots.map(({task}) => discreet(labelOf(task!))))].slice(0, 5);
  const message =
    `The process is exiting while ${total('waiting')} waiting task(s) are behind ${total('running')} ` +
    `that can no longer finish (${names.join(', ') || 'collected'}). The running tasks probably wait ` +
    'for tasks that need their slots or keys, as in a map inside a map. Give those a scheduler of their own, ' +
    'or a higher priority if they wait behind values of their key.';
  // `emitWarning` would wait for a tick that never comes.
  const warning = Object.assign(new Error(message), {name: 'Warning', code: 'SUPERQUEUE_DEADLOCK'});
  host.process!.emit!('warning', warning);
}

/** On a host without Node's exit there is none. */
export const keepVigil = (engine: Engine): Vigil | undefined =>
  tryHost(() => {
    // `process.exit()` comes without a `beforeExit`, and after that the program may still go on.
    if (collected === undefined)
      host.process!.once!('beforeExit', () => host.process!.once!('exit', warn));
    collected ??= new FinalizationRegistry(vigil => {
      vigils.delete(vigil);
      if (isStuck(vigil)) lost = vigil;
    });
    const vigil = {engine: new WeakRef(engine), waiting: 0, running: 0};
    collected.register(engine, vigil);
    vigils.add(vigil);
    return vigil;
  });
