version: v2
clean: true
inputs:
  - directory: ../../api/proto
plugins:
  - local: node_modules/.bin/protoc-gen-ts_proto
    out: src/generated
    opt:
      - env=node
      - forceLong=bigint
      - outputJsonMethods=false
      - outputPartialMethods=false
      - outputServices=false
      - useOptionals=messages
      - comments=false
