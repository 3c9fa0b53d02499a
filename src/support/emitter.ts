import {EventEmitter} from 'eventemitter3';

type Types = EventEmitter.ValidEventTypes;
type Name<T extends Types> = EventEmitter.EventNames<T>;
type Listener<T extends Types, E extends Name<T>> = EventEmitter.EventListener<T, E>;

/** An emitter that notices new listeners, so that events nobody listens to cost one check. */
export abstract class Emitter<T extends Types> extends EventEmitter<T> {
  override on<E extends Name<T>>(event: E, fn: Listener<T, E>, context?: unknown): this {
    this.listenerAdded(event);
    return super.on(event, fn, context);
  }

  override once<E extends Name<T>>(event: E, fn: Listener<T, E>, context?: unknown): this {
    this.listenerAdded(event);
    return super.once(event, fn, context);
  }

  override addListener<E extends Name<T>>(event: E, fn: Listener<T, E>, context?: unknown): this {
    return this.on(event, fn, context);
  }

  /** @internal */
  protected abstract listenerAdded(event: Name<T>): void;
}
