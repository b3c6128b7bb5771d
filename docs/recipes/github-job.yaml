access:
  runs-on: ubuntu-latest
  env: {OVERLAY: overlays/prod}
  steps:
    - uses: actions/checkout@v4
      with: {fetch-depth: 2}
    - env: {GH_TOKEN: "${{ github.token }}", GH_REPO: "${{ vars.BUCKETPASS_REPOSITORY }}"}
      working-directory: ${{ runner.temp }}
      run: |
        gh release download --pattern SHA256SUMS --pattern '*-x86_64-unknown-linux-musl.tar.gz'
        sha256sum --check --ignore-missing SHA256SUMS
        sudo tar -xzf bucketpass-*.tar.gz -C /usr/local/bin bucketpass
    - run: kustomize build "$OVERLAY" >"$RUNNER_TEMP/new.yaml"
    - run: bucketpass check --strict "$RUNNER_TEMP/new.yaml"
    - run: bucketpass test access-cases.yaml --manifests "$RUNNER_TEMP/new.yaml"
    - name: Say what the pull request grants
      if: ${{ !cancelled() && github.event_name == 'pull_request' }}
      run: |
        git worktree add --detach "$RUNNER_TEMP/base" HEAD^1
        cd "$RUNNER_TEMP"
        mkdir old
        if [ -d "base/$OVERLAY" ]; then kustomize build "base/$OVERLAY" >old/old.yaml; fi
        bucketpass diff -o markdown old new.yaml >>"$GITHUB_STEP_SUMMARY" || [ $? = 1 ]
