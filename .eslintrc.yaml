root: true
extends: eslint:recommended
env: {browser: true, es2022: true}
parserOptions: {sourceType: module}
rules:
  eqeqeq: error
  max-len: [error, 120]
  prefer-const: error
