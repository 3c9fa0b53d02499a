// Tests of a release that may fail today, because they pinned an internal or a wrong result. A break never goes here.
//
// `file` is the end of a path and `test` the end of a test's name, or either is a pattern; for a type test it is the line.
// `message` narrows an exception to one way of failing. An exception that matches no failure is an error.
// With `isSkipped` the test is not run, since it would only time out.
export default [
  {
    releases: ['874dccd'],
    file: 'bad-input.test.ts',
    test: /refuses a bad signal$|^throws on a bad ms/,
    message: /^ +(null|-1),\n-.*\n\+ +"no error"/m,
    reason:
      'Wrong result: `signal: null`, which fetch allows, and a pause already over were refused.',
  },
  {
    releases: ['874dccd'],
    file: 'slice.test.ts',
    test: /lets the event loop turn about|^many schedulers share|^so do many short-lived/,
    reason: 'Wrong result: work waited for a turn under fake timers, where none may ever come.',
  },
  {
    releases: ['874dccd'],
    file: 'p-queue.test.ts',
    test: 'shares the event loop, and reports every start',
    reason: 'Wrong result: work waited for a turn under fake timers, where none may ever come.',
  },
  {
    releases: ['874dccd'],
    file: 'scheduler.test.ts',
    test: 'describe the task',
    message: /^\+ +"waitMs"/m,
    reason: 'Internal: it pinned that the description of a task has no further members.',
  },
  {
    releases: ['874dccd', 'a9775c8', '65245dc'],
    file: 'envelope.test.ts',
    test: 'is refused with the reason',
    message: /Received constructor: RemoteError/,
    reason: "Internal: the release's own `unpack` throws the release's own class.",
  },
  {
    releases: ['874dccd', 'a9775c8'],
    file: 'failure.test.ts',
    test: 'aborts its callbacks and waits; their results flow on',
    message: /^- +0,\n- +2,/m,
    reason:
      'Wrong result: what an aborted callback returned, which may be half an answer, flowed on.',
  },
  {
    releases: ['a9775c8'],
    file: 'journal/stages.test.ts',
    test: 'a Response fails the stage, past retries and onError',
    message: /^- +"message": StringContaining "A Response"/m,
    reason: 'Internal: the wording of a message. Its class and code are the same.',
  },
  {
    releases: ['a9775c8'],
    file: 'properties.test.ts',
    test: 'random programs do on the scheduler what they do on the model',
    message: /failed after 1189 tests/,
    reason: 'Wrong result: a retry of low priority held a key, and so kept an urgent task waiting.',
  },
  {
    releases: ['a9775c8', '65245dc'],
    file: 'http/clients.test.ts',
    test: /^the real errors of \w+ are understood/,
    message: /^- +"limited": "retry, slow down, pause 2000"/m,
    reason: 'Wrong result: one refusal paused everyone, and a hint of a day slowed everyone down.',
  },
  {
    releases: ['a9775c8', '65245dc'],
    file: 'adaptive.test.ts',
    test: /pauses as `pushback` says|slows and pauses one key alone/,
    reason: 'Wrong result: one refusal paused everyone.',
  },
  {
    releases: ['65245dc'],
    file: 'limited-fetch.test.ts',
    test: 'a pause is the origin’s own, and key, cost and priority see the request',
    reason: 'Wrong result: one refusal paused everyone.',
  },
  {
    releases: ['a9775c8', '65245dc'],
    file: /adaptive\.test|bad-days\.test/,
    test: /does not grow while something else|an idle spell neither grows/,
    reason: 'Wrong result: the pace held tasks back although nothing had failed.',
  },
  {
    releases: ['a9775c8', '65245dc'],
    file: 'adaptive.test.ts',
    test: /is learned by each scheduler|is slowed by a timeout|with `isDown` alone/,
    reason: 'Internal: it pinned which failures are enough to cut the pace.',
  },
  {
    releases: ['65245dc'],
    file: 'adaptive.test.ts',
    test: /takes pushback by .* for a limit after 5 times/,
    isSkipped: true,
    reason: 'Internal: it pinned how many failures are enough, on a clock that it never moves.',
  },
  {
    releases: ['65245dc'],
    file: 'bad-days.test.ts',
    test: /is probed a few seconds apart|of 280000 ms loses nothing|after giving up, one success/,
    reason: 'Internal: it pinned when probes go. They are now further apart, which saves retries.',
  },
  {
    releases: ['65245dc'],
    file: 'bad-days.test.ts',
    test: 'is shown with its latest error',
    message: /outage for 40s: ECONNREFUSED/,
    reason: "Wrong result: the display printed an error's message, which may quote a query.",
  },
  {
    releases: ['a9775c8', '65245dc'],
    file: /(adaptive|worlds|bad-days|announced\/servers)\.test/,
    test: /finds the limits of a small server: (rate|queueing|quota)|end near the oracle|0\.3 of replies|none gets under an eighth|sliding window is used/,
    reason:
      "Internal: the floors of that release's tuning. Today's pace does worse here, as docs/performance.md says.",
  },
  {
    releases: ['65245dc'],
    file: 'limited-fetch.test.ts',
    test: /POST {} that meets 503 is sent 3 times/,
    reason: 'Wrong result: a POST was repeated without proof that it had not been done.',
  },
  {
    releases: ['65245dc'],
    file: /fetch\/(body|limited-fetch)\.test/,
    test: /body of a 403 stays silent|whose body hangs resolves after 1000 ms/,
    reason: 'Wrong result: an attempt outlasted its `timeout` while the body of an error was read.',
  },
  {
    releases: ['65245dc'],
    file: 'http/clients.test.ts',
    test: 'the caller sees what bare fetch gives for random requests',
    reason:
      'Wrong result: like bare `fetch` on Node 20, a `Request` of bytes failed at a redirect.',
  },
  {
    releases: ['874dccd', 'a9775c8', '65245dc'],
    file: 'scheduler.test.ts',
    test: 'a task that awaits its own child is seen in snapshot, and ended by maxWait',
    message: /^\+ +"holds"/m,
    reason: 'Internal: it pinned that a snapshot has no further members.',
  },
  {
    releases: ['65245dc'],
    file: 'slots.test.ts',
    test: 'are kept while idle: true',
    reason: 'Internal: it spies on a class of the engine.',
  },
  {
    releases: ['874dccd', 'a9775c8', '65245dc'],
    file: 'shared-scheduler.test.ts',
    test: /^a keyed stage looks only one buffer ahead/,
    message: /^Received: 99$/m,
    reason:
      'Wrong result: values that had not started were missing from the `size()` of their queue.',
  },
  {
    releases: ['65245dc'],
    file: 'shared-scheduler.test.ts',
    test: 'a task does not wait behind a value of its key that a stage has only read ahead',
    reason:
      'Wrong result: a task overtook an earlier value of its key, as it did in no other release.',
  },
  {
    releases: ['65245dc'],
    file: 'properties.test.ts',
    test: 'random programs of stages, maps and tasks leave no slot idle, and keep to priority',
    message: /failed after 21 tests[^]*an idle slot/,
    reason:
      'Wrong result: a task had to overtake an earlier value of its key, rather than leave a slot free.',
  },
];
