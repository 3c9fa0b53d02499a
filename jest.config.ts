import type {Config} from 'jest';

const config: Config = {
  roots: ['<rootDir>/src', '<rootDir>/test'],
  // These need a Redis server; `npm run test:remote` runs them.
  testPathIgnorePatterns: ['<rootDir>/test/remote/live/'],
  transform: {
    '\\.[jt]s$': [
      'ts-jest',
      {tsconfig: {module: 'commonjs', allowJs: true, rootDir: '.'}, diagnostics: false},
    ],
  },
  // The p-queue releases that the adapter is compared with are ES modules.
  transformIgnorePatterns: ['/node_modules/(?!p-queue-[89]/|p-timeout/)', '<rootDir>/dist/'],
  moduleNameMapper: {'^(\\.{1,2}/.*)\\.js$': '$1'},
  testTimeout: 60_000,
};

export default config;
