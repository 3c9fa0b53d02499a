/** @jest-config-loader-options {"transpileOnly": true} */
import type {Config} from 'jest';

const shared: Config = {
  testMatch: ['**/*.test.ts'],
  transform: {
    '\\.[jt]s$': [
      'ts-jest',
      {tsconfig: {module: 'commonjs', allowJs: true, rootDir: '.'}, diagnostics: false},
    ],
  },
  // The p-queue releases that the adapter is compared with are ES modules.
  transformIgnorePatterns: ['/node_modules/(?!p-queue-(8|9|10)/|p-timeout/)', '<rootDir>/dist/'],
  moduleNameMapper: {'^(\\.{1,2}/.*)\\.js$': '$1'},
  // Passed to each module, which saves a slow look-up in Jest's sandbox at every use.
  sandboxInjectedGlobals: [
    'Math',
    'Number',
    'Infinity',
    'Object',
    'Array',
    'Map',
    'Set',
    'Promise',
    'Symbol',
  ],
};

const config: Config = {
  testTimeout: 120_000,
  projects: [
    {
      ...shared,
      displayName: 'core',
      roots: ['<rootDir>/test'],
      testPathIgnorePatterns: ['/remote/live/', '/budget/', '/worlds.test'],
    },
    // Random worlds, which take minutes.
    {...shared, displayName: 'worlds', roots: ['<rootDir>/test'], testMatch: ['**/worlds.test.ts']},
    // These start a real redis-server.
    {
      ...shared,
      displayName: 'remote',
      roots: ['<rootDir>/test/remote/live', '<rootDir>/test/budget'],
    },
  ],
};

export default config;
