// The released commits, and their files.
import {execFileSync, spawnSync} from 'node:child_process';
import {mkdirSync} from 'node:fs';

/** Oldest first. */
export const RELEASES = ['874dccd', 'a9775c8', '65245dc'];

/** Writes these paths of a commit into a folder. */
export function extract(commit, paths, folder) {
  if (spawnSync('git', ['cat-file', '-e', `${commit}^{commit}`]).status !== 0) {
    console.error(
      `This needs the released commit ${commit}, which is not in this clone's history.\n` +
        'Use a full clone, or in a shallow one run: git fetch --unshallow',
    );
    process.exit(1);
  }
  mkdirSync(folder, {recursive: true});
  const input = execFileSync('git', ['archive', commit, ...paths], {maxBuffer: 1e8});
  execFileSync('tar', ['-x', '-C', folder], {input});
}
