// The build, the test runner and the script bundler all import Lua files as text.
declare module '*.lua' {
  const source: string;
  export default source;
}
