// A binary min-heap whose nodes know their own position, so any node leaves in O(log n).

export interface HeapNode {
  readonly rank: number;
  /** Breaks ties between equal ranks: lower first. */
  readonly order: number;
  /** The node's index in the heap, or -1 while it is outside. */
  position: number;
}

const precedes = (a: HeapNode, b: HeapNode): boolean =>
  a.rank < b.rank || (a.rank === b.rank && a.order < b.order);

export class Heap<T extends HeapNode> {
  private readonly nodes: T[] = [];

  get size(): number {
    return this.nodes.length;
  }

  peek(): T | undefined {
    return this.nodes[0];
  }

  push(node: T): void {
    this.place(node, this.nodes.length);
  }

  remove(node: T): void {
    const last = this.nodes.pop()!;
    if (last !== node) this.place(last, node.position);
    node.position = -1;
  }

  /** Moves the hole at `index` up or down until `node` fits in it. */
  private place(node: T, index: number): void {
    const {nodes} = this;
    while (index > 0) {
      const parent = nodes[(index - 1) >> 1]!;
      if (!precedes(node, parent)) break;
      index = this.move(parent, index);
    }
    for (let left = 2 * index + 1; left < nodes.length; left = 2 * index + 1) {
      let child = nodes[left]!;
      if (left + 1 < nodes.length && precedes(nodes[left + 1]!, child)) child = nodes[left + 1]!;
      if (!precedes(child, node)) break;
      index = this.move(child, index);
    }
    this.move(node, index);
  }

  /** Returns the index that the node had before. */
  private move(node: T, index: number): number {
    const from = node.position;
    this.nodes[index] = node;
    node.position = index;
    return from;
  }
}
