name: Narthex
description: Log in to a Narthex cache by OIDC, substitute from it, and push to it

inputs:
  url:
    description: The cache's URL, as Nix takes it
    required: true
  run:
    description: A bash script. Everything that Nix builds for it is pushed
    default: ""
  paths:
    description: Installables, one a line, whose closures are pushed after `run`
    default: ""
  push:
    description: With false nothing is pushed, and a public cache needs no login
    default: "true"
  proxy:
    description: With true `run` substitutes through `narthex proxy`, which saves round trips and gets patches
    default: "false"
  audience:
    description: The audience in the cache's [[oidc]] table
    default: narthex
  token:
    description: A Narthex token, in place of OIDC
    default: ""

runs:
  using: composite
  steps:
    # Inputs go through the environment, so that no input can become part of a command.
    - shell: bash
      run: bash "$GITHUB_ACTION_PATH/run.sh"
      env:
        INPUT_URL: ${{ inputs.url }}
        INPUT_RUN: ${{ inputs.run }}
        INPUT_PATHS: ${{ inputs.paths }}
        INPUT_PUSH: ${{ inputs.push }}
        INPUT_PROXY: ${{ inputs.proxy }}
        INPUT_AUDIENCE: ${{ inputs.audience }}
        INPUT_TOKEN: ${{ inputs.token }}
