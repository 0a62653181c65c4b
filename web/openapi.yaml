openapi: 3.0.3
info:
  title: mencius-n
  version: "1"
  description: >-
    One durable, totally ordered stream across sites, and a key-value store on it. Bytes appear in JSON as a field
    such as `data` if they are UTF-8, and else as `dataBase64`. Only a secured cluster asks for tokens; `x-need`
    names the right that an operation needs there.
security: [{ token: [] }]

paths:
  /v1/stream:
    post:
      operationId: append
      summary: Append the body as one entry
      x-need: data
      parameters:
        - { name: ack, in: query, schema: { type: string, enum: [global, site], default: global } }
        - { name: topic, in: query, schema: { type: array, maxItems: 64, items: { type: string } } }
        - &timeoutMs {
            name: timeoutMs,
            in: query,
            schema: { type: integer, minimum: 1, maximum: 60000, default: 30000 },
          }
        - name: Idempotency-Key
          in: header
          description: A repeat at any node of the same site, within 10 minutes, gets the first outcome whatever its body.
          schema: { type: string, minLength: 1, maxLength: 255 }
      requestBody: &bytes
        content: { application/octet-stream: { schema: { type: string, format: binary } } }
      responses:
        "200":
          description: The entry is in the stream.
          content: { application/json: { schema: { $ref: "#/components/schemas/Appended" } } }
        "202":
          description: With ack=site, the entry is durable in this site. It has no index yet.
          content: { application/json: { schema: { type: object, properties: {} } } }
        default: { $ref: "#/components/responses/Failure" }
    get:
      operationId: read
      summary: Read a page of the stream, or of a topic
      x-need: data
      parameters:
        - &from {
            name: from,
            in: query,
            description: "An index or, with topic, a position. Default: the earliest retained.",
            schema: { type: integer, format: int64, minimum: 1 },
          }
        - &topic { name: topic, in: query, schema: { type: string } }
        - { name: limit, in: query, schema: { type: integer, minimum: 1, maximum: 10000, default: 1000 } }
      responses:
        "200":
          description: A page, which is empty at the end.
          content: { application/json: { schema: { $ref: "#/components/schemas/EntryPage" } } }
        default: { $ref: "#/components/responses/Failure" }

  /v1/stream/events:
    get:
      operationId: follow
      summary: Follow the stream, or a topic
      x-need: data
      parameters:
        - *from
        - *topic
        - &lastEventId {
            name: Last-Event-ID,
            in: header,
            description: Goes on after this event. Overrides from.,
            schema: { type: string },
          }
      responses:
        "200":
          description: Server-Sent Events. Each holds an Entry; a last one named `failure` holds a Failure.
          content: { text/event-stream: { schema: { type: string } } }
        default: { $ref: "#/components/responses/Failure" }

  /v1/kv:
    get:
      operationId: get
      summary: Read a key
      x-need: data
      parameters:
        - &key { name: key, in: query, schema: { type: string } }
        - &keyBase64 { name: keyBase64, in: query, schema: { type: string, format: byte } }
        - &revision {
            name: revision,
            in: query,
            description: Reads the store as it was then.,
            schema: { type: integer, format: int64, minimum: 1 },
          }
        - &consistency {
            name: consistency,
            in: query,
            description: "Default: linearizable.",
            schema: { type: string, enum: [linearizable, local] },
          }
        - &atLeast {
            name: atLeast,
            in: query,
            description: "Instead of consistency, waits until the node has applied this index.",
            schema: { type: integer, format: int64, minimum: 0 },
          }
        - {
            name: raw,
            in: query,
            description: Answers with the bytes of the value.,
            schema: { type: boolean, default: false },
          }
        - *timeoutMs
      responses:
        "200":
          description: The key exists. If not, the failure is NOT_FOUND.
          content:
            application/json: { schema: { $ref: "#/components/schemas/Item" } }
            application/octet-stream: { schema: { type: string, format: binary } }
        default: { $ref: "#/components/responses/Failure" }
    put:
      operationId: put
      summary: Set a key to the body
      x-need: data
      parameters:
        - *key
        - *keyBase64
        - {
            name: lease,
            in: query,
            description: Deletes the key when this lease ends.,
            schema: { type: integer, format: int64, minimum: 0 },
          }
        - *timeoutMs
      requestBody: *bytes
      responses:
        "200": &written
          description: Done.
          content: { application/json: { schema: { $ref: "#/components/schemas/Written" } } }
        default: { $ref: "#/components/responses/Failure" }
    delete:
      operationId: delete
      summary: Delete a key or a range
      x-need: data
      parameters:
        - *key
        - *keyBase64
        - &prefix { name: prefix, in: query, schema: { type: string } }
        - &prefixBase64 { name: prefixBase64, in: query, schema: { type: string, format: byte } }
        - &start { name: start, in: query, description: Inclusive., schema: { type: string } }
        - &startBase64 { name: startBase64, in: query, schema: { type: string, format: byte } }
        - &end { name: end, in: query, description: Exclusive., schema: { type: string } }
        - &endBase64 { name: endBase64, in: query, schema: { type: string, format: byte } }
        - *timeoutMs
      responses:
        "200": *written
        default: { $ref: "#/components/responses/Failure" }

  /v1/kv/range:
    get:
      operationId: range
      summary: Read a page of keys, in byte order
      x-need: data
      parameters:
        - *prefix
        - *prefixBase64
        - *start
        - *startBase64
        - *end
        - *endBase64
        - *revision
        - *consistency
        - *atLeast
        - {
            name: limit,
            in: query,
            description: A page also ends after 10000 keys or about 1 MiB.,
            schema: { type: integer, minimum: 1 },
          }
        - *timeoutMs
      responses:
        "200":
          description: A page.
          content: { application/json: { schema: { $ref: "#/components/schemas/ItemPage" } } }
        default: { $ref: "#/components/responses/Failure" }

  /v1/kv/txn:
    post:
      operationId: txn
      summary: Compare, then run one of two lists of operations, all at once
      x-need: data
      parameters: [*timeoutMs]
      requestBody:
        required: true
        content: { application/json: { schema: { $ref: "#/components/schemas/Transaction" } } }
      responses:
        "200":
          description: One of the lists has run.
          content: { application/json: { schema: { $ref: "#/components/schemas/TxnResult" } } }
        default: { $ref: "#/components/responses/Failure" }

  /v1/kv/watch:
    get:
      operationId: watch
      summary: Follow the changes to a key or a range
      x-need: data
      parameters:
        - *key
        - *keyBase64
        - *prefix
        - *prefixBase64
        - *start
        - *startBase64
        - *end
        - *endBase64
        - {
            name: from,
            in: query,
            description: "The first revision. Default: the next.",
            schema: { type: integer, format: int64, minimum: 1 },
          }
        - *lastEventId
      responses:
        "200":
          description: Server-Sent Events. Each holds an Item with a type; a last one named `failure` holds a Failure.
          content: { text/event-stream: { schema: { type: string } } }
        default: { $ref: "#/components/responses/Failure" }

  /v1/kv/lease:
    post:
      operationId: grant
      summary: Grant a lease, which the caller renews
      x-need: data
      parameters:
        - { name: ttlMs, in: query, required: true, schema: { type: integer, format: int64, minimum: 1000 } }
        - *timeoutMs
      responses: &leased
        "200":
          description: Done.
          content: { application/json: { schema: { $ref: "#/components/schemas/Lease" } } }
        default: { $ref: "#/components/responses/Failure" }
    delete:
      operationId: revoke
      summary: End a lease, and delete its keys
      x-need: data
      parameters: &ofLease
        - { name: lease, in: query, required: true, schema: { type: integer, format: int64, minimum: 1 } }
        - *timeoutMs
      responses: *leased

  /v1/kv/lease/renew:
    post:
      operationId: renew
      summary: Renew a lease
      x-need: data
      parameters: *ofLease
      responses: *leased

  /v1/status:
    get:
      operationId: status
      summary: This node's view of the cluster
      x-need: token
      responses:
        "200":
          description: The view.
          content: { application/json: { schema: { $ref: "#/components/schemas/Status" } } }
        default: { $ref: "#/components/responses/Failure" }

  /v1/speaker:
    post:
      operationId: transferSpeaker
      summary: Make a node of this site its speaker
      x-need: admin
      parameters:
        - { name: node, in: query, required: true, schema: { type: string } }
        - *timeoutMs
      responses:
        "200":
          description: The node speaks.
          content:
            {
              application/json:
                { schema: { type: object, required: [speaker], properties: { speaker: { type: string } } } },
            }
        default: { $ref: "#/components/responses/Failure" }

  /metrics:
    get:
      operationId: metrics
      summary: Metrics for Prometheus
      x-need: token
      responses:
        "200": { description: The metrics., content: &text { text/plain: { schema: { type: string } } } }
        default: { $ref: "#/components/responses/Failure" }

  /healthz:
    get:
      operationId: health
      summary: Whether the node runs
      x-need: nothing
      security: []
      responses:
        "200": { description: It does., content: *text }

  /readyz:
    get:
      operationId: readiness
      summary: Whether the node reaches a majority of its site and has caught up
      x-need: nothing
      security: []
      responses:
        "200": { description: Ready., content: *text }
        "503": { description: Not ready., content: *text }

  /openapi.json:
    get:
      operationId: describe
      summary: This description
      x-need: nothing
      security: []
      responses:
        "200": { description: The description., content: { application/json: { schema: { type: object } } } }

components:
  securitySchemes:
    token: { type: http, scheme: bearer }

  responses:
    Failure:
      description: The call failed.
      content: { application/json: { schema: { $ref: "#/components/schemas/Failure" } } }

  schemas:
    Failure:
      type: object
      required: [code, message]
      properties:
        code: { type: string, description: Stable across releases. }
        message: { type: string }
        outcome:
          {
            type: string,
            enum: [not-applied, unknown],
            description: "For a write: whether it certainly changed nothing.",
          }
        earliest:
          { type: integer, format: int64, description: "For TRIMMED: the earliest index, position or revision left." }
    Appended:
      type: object
      required: [index]
      properties:
        index: { type: integer, format: int64 }
    Entry:
      type: object
      required: [index, site, timeMs, topics]
      properties:
        index: { type: integer, format: int64 }
        site: { type: string }
        timeMs: { type: integer, format: int64 }
        topics: { type: array, items: { type: string } }
        position: { type: integer, format: int64, description: The place in the topic that is being read. }
        machine: { type: string, description: Set if the entry is a command for that state machine. }
        data: { type: string }
        dataBase64: { type: string, format: byte }
    EntryPage:
      type: object
      required: [entries]
      properties:
        entries: { type: array, items: { $ref: "#/components/schemas/Entry" } }
        next:
          {
            type: integer,
            format: int64,
            description: The next from. Left out if the page is empty and no from was given.,
          }
    Item:
      type: object
      required: [version, createRevision, modRevision, lease]
      properties:
        type: { type: string, enum: [put, delete], description: Only in a watch. }
        key: { type: string }
        keyBase64: { type: string, format: byte }
        value: { type: string }
        valueBase64: { type: string, format: byte }
        version: { type: integer, format: int64 }
        createRevision: { type: integer, format: int64 }
        modRevision: { type: integer, format: int64 }
        lease: { type: integer, format: int64 }
    ItemPage:
      type: object
      required: [items, revision, index]
      properties:
        items: { type: array, items: { $ref: "#/components/schemas/Item" } }
        nextBase64: { type: string, format: byte, description: "If there are more keys, the next startBase64." }
        revision: { type: integer, format: int64 }
        index: { type: integer, format: int64 }
    Written:
      type: object
      required: [revision, index]
      properties:
        revision: { type: integer, format: int64 }
        index: { type: integer, format: int64 }
        deleted: { type: integer, description: Only for a delete. }
    Lease:
      type: object
      required: [lease]
      properties:
        lease: { type: integer, format: int64 }
    Transaction:
      type: object
      properties:
        compare: { type: array, items: { $ref: "#/components/schemas/Comparison" } }
        success: { type: array, maxItems: 128, items: { $ref: "#/components/schemas/Operation" } }
        failure: { type: array, maxItems: 128, items: { $ref: "#/components/schemas/Operation" } }
    Comparison:
      type: object
      description: Holds if each field of the key stands in relation op to the one given. A missing key has 0 for each number.
      properties:
        key: { type: string }
        keyBase64: { type: string, format: byte }
        op: { type: string, enum: ["=", "!=", "<", ">"], default: "=" }
        value: { type: string }
        valueBase64: { type: string, format: byte }
        version: { type: integer, format: int64 }
        createRevision: { type: integer, format: int64 }
        modRevision: { type: integer, format: int64 }
        lease: { type: integer, format: int64 }
    Operation:
      type: object
      description: Has exactly one of put, delete and get, or of their Base64 forms.
      properties:
        put: { type: string }
        putBase64: { type: string, format: byte }
        value: { type: string }
        valueBase64: { type: string, format: byte }
        lease: { type: integer, format: int64 }
        delete: { $ref: "#/components/schemas/Keys" }
        deleteBase64: { type: string, format: byte }
        get: { $ref: "#/components/schemas/Keys" }
        getBase64: { type: string, format: byte }
        limit: { type: integer }
    Keys:
      oneOf:
        - type: string
        - type: object
          properties:
            prefix: { type: string }
            prefixBase64: { type: string, format: byte }
            start: { type: string }
            startBase64: { type: string, format: byte }
            end: { type: string }
            endBase64: { type: string, format: byte }
    TxnResult:
      type: object
      required: [succeeded, revision, index, results]
      properties:
        succeeded: { type: boolean }
        revision: { type: integer, format: int64 }
        index: { type: integer, format: int64 }
        results:
          type: array
          items:
            type: object
            required: [items, more, deleted]
            properties:
              items: { type: array, items: { $ref: "#/components/schemas/Item" } }
              more: { type: boolean }
              deleted: { type: integer }
    Member:
      type: object
      properties:
        name: { type: string }
        up: { type: boolean }
        direct: { type: boolean }
        rttMs: { type: number }
    Status:
      type: object
      required: [cluster, site, node, speaker, ready, commitIndex, waitingOn]
      additionalProperties: true
      properties:
        cluster: { type: string }
        site: { type: string }
        node: { type: string }
        commit: { type: string, enum: [majority, origin] }
        speaker: { type: string }
        term: { type: integer, format: int64 }
        ready: { type: boolean }
        firstIndex: { type: integer, format: int64 }
        commitIndex: { type: integer, format: int64 }
        hash: { type: string }
        waitingOn: { type: array, items: { type: string } }
        backlogBytes: { type: integer, format: int64 }
        droppedFrames: { type: integer, format: int64 }
        restoringFrom: { type: string }
        nodes: { type: array, items: { $ref: "#/components/schemas/Member" } }
        sites: { type: array, items: { $ref: "#/components/schemas/Member" } }
        topology:
          type: array
          items:
            type: object
            properties:
              name: { type: string }
              speaker: { type: string }
              links: { type: array, items: { $ref: "#/components/schemas/Member" } }
              nodes:
                type: array
                items:
                  type: object
                  properties:
                    { name: { type: string }, up: { type: boolean }, commitIndex: { type: integer, format: int64 } }
        endpoints:
          type: array
          items:
            type: object
            properties: { site: { type: string }, node: { type: string }, address: { type: string } }
        machines:
          type: array
          items:
            type: object
            properties:
              { name: { type: string }, appliedIndex: { type: integer, format: int64 }, halted: { type: string } }
        timings:
          type: object
          description: Counts and summed durations since the node started.
          properties:
            commits: { type: integer, format: int64 }
            commitMs: { type: number }
            syncs: { type: integer, format: int64 }
            syncMs: { type: number }
