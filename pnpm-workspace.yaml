packages:
  - packages/*
  - examples/*

onlyBuiltDependencies:
  - better-sqlite3
  - esbuild

ignoredBuiltDependencies:
  - msgpackr-extract
