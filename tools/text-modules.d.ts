// The build, the test runner and the script bundler all import Lua files as text.
declare module '*.lua' {
  const source: string;
  export default source;
}

// So are `*.css` and `*.browser.js` files, which are served to browsers as they are.
declare module '*?raw' {
  const source: string;
  export default source;
}
