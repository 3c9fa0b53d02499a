// A first-in-first-out buffer on a circular array whose length is a power of two.

const SMALLEST = 32;

export class RingBuffer<T> {
  length = 0;
  private head = 0;
  private items = new Array<T | undefined>(SMALLEST);

  push(item: T): void {
    if (this.length === this.items.length) this.grow();
    this.items[(this.head + this.length++) & (this.items.length - 1)] = item;
  }

  /** The ring must not be empty. */
  shift(): T {
    const {items, head} = this;
    const item = items[head] as T;
    items[head] = undefined;
    this.head = (head + 1) & (items.length - 1);
    if (--this.length === 0 && items.length > 32 * SMALLEST) this.clear();
    return item;
  }

  clear(): void {
    this.items = new Array<T | undefined>(SMALLEST);
    this.head = this.length = 0;
  }

  private grow(): void {
    const {items, head, length} = this;
    this.items = new Array<T | undefined>(length * 2);
    for (let i = 0; i < length; i++) this.items[i] = items[(head + i) & (length - 1)];
    this.head = 0;
  }
}
