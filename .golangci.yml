version: "2"
run:
  allow-parallel-runners: true
linters:
  default: standard
  enable:
    - bodyclose
    - copyloopvar
    - depguard
    - errname
    - errorlint
    - gocritic
    - intrange
    - misspell
    - modernize
    - nilerr
    - nolintlint
    - revive
    - unconvert
    - unparam
    - usestdlibvars
    - usetesting
    - wastedassign
  settings:
    depguard:
      rules:
        # Imports go down only: docs/architecture.md draws the directions. Each
        # rule lists the internal packages that a layer may import.
        leaves:
          list-mode: lax
          files:
            - "**/internal/backoff/*.go"
            - "**/internal/budget/*.go"
            - "**/internal/terminal/*.go"
            - "**/internal/configfile/*.go"
            - "**/internal/cluster/topology/*.go"
            - "**/internal/dev/subprocess/*.go"
            - "!$test"
          deny:
            - pkg: github.com/slotgate/slotgate/internal
              desc: a leaf imports no other internal package
        stats:
          list-mode: lax
          files:
            - "**/internal/stats/*.go"
            - "!$test"
          allow:
            - github.com/slotgate/slotgate/internal/cluster/topology$
          deny:
            - pkg: github.com/slotgate/slotgate/internal
              desc: stats knows only slots
        resp:
          list-mode: lax
          files:
            - "**/internal/resp/*.go"
            - "!$test"
          allow:
            - github.com/slotgate/slotgate/internal/budget$
          deny:
            - pkg: github.com/slotgate/slotgate/internal
              desc: resp knows only the wire format
        cluster:
          list-mode: lax
          files:
            - "**/internal/cluster/*.go"
            - "!$test"
          allow:
            - github.com/slotgate/slotgate/internal/cluster/topology$
            - github.com/slotgate/slotgate/internal/resp$
            - github.com/slotgate/slotgate/internal/backoff$
            - github.com/slotgate/slotgate/internal/budget$
            - github.com/slotgate/slotgate/internal/configfile$
            - github.com/slotgate/slotgate/internal/stats$
          deny:
            - pkg: github.com/slotgate/slotgate/internal
              desc: cluster is below routing
        routing:
          list-mode: lax
          files:
            - "**/internal/routing/*.go"
            - "**/internal/routing/**/*.go"
            - "!$test"
          allow:
            - github.com/slotgate/slotgate/internal/routing/
            - github.com/slotgate/slotgate/internal/cluster
            - github.com/slotgate/slotgate/internal/resp$
            - github.com/slotgate/slotgate/internal/backoff$
            - github.com/slotgate/slotgate/internal/budget$
            - github.com/slotgate/slotgate/internal/configfile$
            - github.com/slotgate/slotgate/internal/stats$
          deny:
            - pkg: github.com/slotgate/slotgate/internal
              desc: routing is below service
        service:
          list-mode: lax
          files:
            - "**/internal/service/*.go"
            - "**/internal/service/**/*.go"
            - "!$test"
          allow:
            - github.com/slotgate/slotgate/internal/service/
            - github.com/slotgate/slotgate/internal/routing$
            - github.com/slotgate/slotgate/internal/cluster
            - github.com/slotgate/slotgate/internal/resp$
            - github.com/slotgate/slotgate/internal/backoff$
            - github.com/slotgate/slotgate/internal/budget$
            - github.com/slotgate/slotgate/internal/configfile$
            - github.com/slotgate/slotgate/internal/stats$
          deny:
            - pkg: github.com/slotgate/slotgate/internal
              desc: service is below admin and server
        diagnose:
          list-mode: lax
          files:
            - "**/internal/diagnose/*.go"
            - "!$test"
          allow:
            - github.com/slotgate/slotgate/internal/cluster
            - github.com/slotgate/slotgate/internal/resp$
            - github.com/slotgate/slotgate/internal/backoff$
            - github.com/slotgate/slotgate/internal/budget$
            - github.com/slotgate/slotgate/internal/configfile$
            - github.com/slotgate/slotgate/internal/stats$
          deny:
            - pkg: github.com/slotgate/slotgate/internal
              desc: diagnose talks to nodes, not to a server
        admin:
          list-mode: lax
          files:
            - "**/internal/admin/*.go"
            - "**/internal/admin/**/*.go"
            - "!$test"
          allow:
            - github.com/slotgate/slotgate/internal/admin/
            - github.com/slotgate/slotgate/internal/terminal$
            - github.com/slotgate/slotgate/internal/service
            - github.com/slotgate/slotgate/internal/routing
            - github.com/slotgate/slotgate/internal/diagnose$
            - github.com/slotgate/slotgate/internal/cluster
            - github.com/slotgate/slotgate/internal/resp$
            - github.com/slotgate/slotgate/internal/backoff$
            - github.com/slotgate/slotgate/internal/budget$
            - github.com/slotgate/slotgate/internal/configfile$
            - github.com/slotgate/slotgate/internal/stats$
          deny:
            - pkg: github.com/slotgate/slotgate/internal
              desc: admin is below server
        server:
          list-mode: lax
          files:
            - "**/internal/server/*.go"
            - "!$test"
          allow:
            - github.com/slotgate/slotgate/internal/admin
            - github.com/slotgate/slotgate/internal/service
            - github.com/slotgate/slotgate/internal/routing
            - github.com/slotgate/slotgate/internal/cluster
            - github.com/slotgate/slotgate/internal/resp$
            - github.com/slotgate/slotgate/internal/terminal$
            - github.com/slotgate/slotgate/internal/backoff$
            - github.com/slotgate/slotgate/internal/budget$
            - github.com/slotgate/slotgate/internal/configfile$
            - github.com/slotgate/slotgate/internal/stats$
          deny:
            - pkg: github.com/slotgate/slotgate/internal
              desc: server knows no command and no test helper
        cli-remote:
          list-mode: lax
          files:
            - "**/internal/cli/remote/*.go"
            - "!$test"
          allow:
            - github.com/slotgate/slotgate/internal/terminal$
            - github.com/slotgate/slotgate/internal/backoff$
            - github.com/slotgate/slotgate/internal/budget$
            - github.com/slotgate/slotgate/internal/configfile$
            - github.com/slotgate/slotgate/internal/stats$
          deny:
            - pkg: github.com/slotgate/slotgate/internal
              desc: cli/remote reaches a server only through the API
        cli-inspect:
          list-mode: lax
          files:
            - "**/internal/cli/inspect/*.go"
            - "!$test"
          allow:
            - github.com/slotgate/slotgate/internal/diagnose$
            - github.com/slotgate/slotgate/internal/cluster
            - github.com/slotgate/slotgate/internal/resp$
            - github.com/slotgate/slotgate/internal/terminal$
            - github.com/slotgate/slotgate/internal/backoff$
            - github.com/slotgate/slotgate/internal/budget$
            - github.com/slotgate/slotgate/internal/configfile$
            - github.com/slotgate/slotgate/internal/stats$
          deny:
            - pkg: github.com/slotgate/slotgate/internal
              desc: cli/inspect talks to nodes, not to a server
        localcluster:
          list-mode: lax
          files:
            - "**/internal/dev/localcluster/*.go"
            - "!$test"
          allow:
            - github.com/slotgate/slotgate/internal/dev/subprocess$
            - github.com/slotgate/slotgate/internal/cluster/topology$
            - github.com/slotgate/slotgate/internal/resp$
            - github.com/slotgate/slotgate/internal/backoff$
            - github.com/slotgate/slotgate/internal/budget$
            - github.com/slotgate/slotgate/internal/configfile$
            - github.com/slotgate/slotgate/internal/stats$
          deny:
            - pkg: github.com/slotgate/slotgate/internal
              desc: the tests of cluster import localcluster, so it must not import cluster
        demo:
          list-mode: lax
          files:
            - "**/internal/dev/demo/*.go"
            - "!$test"
          allow:
            - github.com/slotgate/slotgate/internal/dev/
            - github.com/slotgate/slotgate/internal/cluster/topology$
            - github.com/slotgate/slotgate/internal/backoff$
            - github.com/slotgate/slotgate/internal/budget$
            - github.com/slotgate/slotgate/internal/configfile$
            - github.com/slotgate/slotgate/internal/stats$
          deny:
            - pkg: github.com/slotgate/slotgate/internal
              desc: demo calls a server through the client
        client:
          list-mode: lax
          files:
            - "**/client/*.go"
            - "!$test"
          allow:
            - github.com/slotgate/slotgate/internal/backoff$
          deny:
            - pkg: github.com/slotgate/slotgate/internal
              desc: the client knows only the API
        test-helpers:
          list-mode: lax
          files:
            - "**/cmd/**/*.go"
            - "!$test"
          deny:
            - pkg: github.com/slotgate/slotgate/internal/testutil
              desc: only tests and the benchmark import test helpers
        below-the-service:
          files:
            - "**/internal/resp/*.go"
            - "**/internal/cluster/*.go"
            - "**/internal/cluster/**/*.go"
            - "**/internal/routing/*.go"
            - "**/internal/routing/**/*.go"
          deny:
            - pkg: google.golang.org/grpc
              desc: no package below internal/service knows gRPC
            - pkg: google.golang.org/protobuf
              desc: no package below internal/service knows protobuf
            - pkg: github.com/slotgate/slotgate/api
              desc: no package below internal/service knows the contract
    nolintlint:
      require-explanation: true
      require-specific: true
  exclusions:
    presets: [std-error-handling]
formatters:
  enable: [gofmt]
