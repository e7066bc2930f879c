openapi: 3.1.0
info:
  title: mqttguard
  version: "1"
  description: >-
    Latest values and their history under the same policies as MQTT, and an owner's own activity and policies.
    Log in with the MQTT name and password. A request body holds at most 1 MiB.
security:
  - basic: []
  - bearer: []
  - cookie: []

paths:
  /api/v1/values/{topic}:
    get:
      operationId: getValue
      summary: The latest payload of a topic, decided and constrained as over MQTT
      description: The request is entered in the owner's activity record, and counts against a throttle.
      parameters:
        - {name: topic, in: path, required: true, schema: {type: string}, description: "Its slashes may be sent as they are, or as %2F."}
        - {name: purpose, in: query, schema: {type: string}}
      responses:
        "200":
          description: The payload.
          headers:
            Last-Modified: {schema: {type: string}, description: When it was published. Absent if the payload is constrained.}
          content:
            application/json: {}
            application/cbor: {}
            text/plain: {}
            image/jpeg: {}
            image/png: {}
            application/octet-stream: {}
        "401": {$ref: "#/components/responses/Unauthorized"}
        "403": {$ref: "#/components/responses/Forbidden"}
        "404":
          description: The topic has no value, or the request is denied. The two answers are the same.
          content: {application/json: {schema: {$ref: "#/components/schemas/Error"}}}
        "429": {$ref: "#/components/responses/TooManyFailures"}

  /api/v1/history/{topic}:
    get:
      operationId: getHistory
      summary: The recorded messages of a topic, oldest first, each decided and constrained
      description: >-
        The request is entered in the owner's activity record. The answer is streamed; if InfluxDB fails
        halfway, the connection is broken off.
      parameters:
        - {name: topic, in: path, required: true, schema: {type: string}, description: "As you would receive it, with any pseudonyms."}
        - {name: from, in: query, schema: {type: string, format: date-time}, description: "Included. The default is 24 hours before `to`."}
        - {name: to, in: query, schema: {type: string, format: date-time}, description: Not included. The default is now.}
        - {name: purpose, in: query, schema: {type: string}}
        - {name: limit, in: query, schema: {type: integer, minimum: 1}, description: The default is no limit.}
        - {name: format, in: query, schema: {enum: [csv]}, description: "The same as `Accept: text/csv`, for a link."}
      responses:
        "200":
          description: At least one point.
          content:
            application/json:
              schema:
                type: object
                additionalProperties: false
                required: [points, next]
                properties:
                  points:
                    type: array
                    items:
                      type: object
                      additionalProperties: false
                      required: [time]
                      properties:
                        time: {type: string, format: date-time}
                        payload: {description: "The JSON value, or else the text."}
                        payload_base64: {type: string, description: In place of a payload that is binary.}
                  next: {type: [string, "null"], description: "The `from` of the next page, or null on the last."}
            text/csv:
              schema: {type: string, description: "The columns time, payload and payload_base64. `next` is the trailer Next."}
        "400": {$ref: "#/components/responses/BadRequest"}
        "401": {$ref: "#/components/responses/Unauthorized"}
        "403": {$ref: "#/components/responses/Forbidden"}
        "404":
          description: There is no point in this time, or none that you may have. The two answers are the same.
          content: {application/json: {schema: {$ref: "#/components/schemas/Error"}}}
        "429": {$ref: "#/components/responses/TooManyFailures"}
        "501":
          description: The broker has no InfluxDB.
          content: {application/json: {schema: {$ref: "#/components/schemas/Error"}}}
        "503": {$ref: "#/components/responses/NoInfluxDB"}

  /api/v1/export:
    get:
      operationId: export
      summary: All that is held about you
      responses:
        "200":
          description: A zip file, streamed. Its README.txt describes the other files.
          content: {application/zip: {}}
        "401": {$ref: "#/components/responses/Unauthorized"}
        "403": {$ref: "#/components/responses/Forbidden"}
        "429": {$ref: "#/components/responses/TooManyFailures"}
        "503": {$ref: "#/components/responses/NoInfluxDB"}

  /api/v1/erase:
    post:
      operationId: erase
      summary: Erase your data under a filter, up to now
      description: It cannot be undone. Others' topics under the filter are left alone.
      requestBody:
        required: true
        content:
          application/json:
            schema:
              type: object
              additionalProperties: false
              required: [topics]
              properties:
                topics: {type: string, maxLength: 1024, description: "A topic filter; # is all your data."}
      responses:
        "200":
          description: It is done, or has come as far as it can.
          headers:
            Mqttguard-Sync: {schema: {enum: [pending]}, description: Other nodes do not know of it yet.}
          content: {application/json: {schema: {$ref: "#/components/schemas/Erasure"}}}
        "202":
          description: No one gets the data any more, and its removal goes on in the background.
          headers:
            Mqttguard-Sync: {schema: {enum: [pending]}, description: Other nodes do not know of it yet.}
          content: {application/json: {schema: {$ref: "#/components/schemas/Erasure"}}}
        "400": {$ref: "#/components/responses/BadRequest"}
        "401": {$ref: "#/components/responses/Unauthorized"}
        "403": {$ref: "#/components/responses/Forbidden"}
        "409":
          description: You have erased under 200 filters, and this one covers none of them.
          content: {application/json: {schema: {$ref: "#/components/schemas/Error"}}}
        "413": {$ref: "#/components/responses/TooLarge"}
        "422": {$ref: "#/components/responses/Invalid"}
        "429":
          description: Too many failed logins, or more erasures than 20 at once and then one every three seconds.
          headers:
            Retry-After: {required: true, schema: {type: integer}}
          content: {application/json: {schema: {$ref: "#/components/schemas/Error"}}}

  /api/v1/activity:
    get:
      operationId: getActivity
      summary: Who received, wrote or was refused your data, by the hour, newest first
      parameters:
        - {name: since, in: query, schema: {type: string, format: date-time}}
        - {name: topic, in: query, schema: {type: string}, description: "A topic name, not a filter."}
        - {name: requester, in: query, schema: {type: string}}
        - {name: event, in: query, schema: {$ref: "#/components/schemas/Event"}}
        - {name: outcome, in: query, schema: {$ref: "#/components/schemas/Outcome"}}
        - {name: limit, in: query, schema: {type: integer, minimum: 1, maximum: 1000, default: 100}}
        - {name: offset, in: query, schema: {type: integer, minimum: 0, default: 0}}
      responses:
        "200":
          description: One page of entries.
          content:
            application/json:
              schema:
                type: object
                additionalProperties: false
                required: [entries, more]
                properties:
                  entries: {type: array, items: {$ref: "#/components/schemas/Entry"}}
                  more: {type: boolean, description: Whether a greater offset finds more.}
        "400": {$ref: "#/components/responses/BadRequest"}
        "401": {$ref: "#/components/responses/Unauthorized"}
        "403": {$ref: "#/components/responses/Forbidden"}
        "429": {$ref: "#/components/responses/TooManyFailures"}

  /api/v1/explain:
    post:
      operationId: explain
      summary: How a request for one of your topics is decided now
      description: It changes nothing and is not recorded.
      requestBody:
        required: true
        content:
          application/json:
            schema:
              type: object
              additionalProperties: false
              required: [topic]
              properties:
                requester: {type: string, description: Empty or absent for an anonymous client.}
                topic: {type: string}
                access: {enum: [read, write, history], default: read}
                purpose: {type: string}
                payload: {type: string, description: "The payload, as text. The default is the topic's latest value."}
      responses:
        "200":
          description: The explanation.
          content: {application/json: {schema: {$ref: "#/components/schemas/Report"}}}
        "400": {$ref: "#/components/responses/BadRequest"}
        "401": {$ref: "#/components/responses/Unauthorized"}
        "403": {$ref: "#/components/responses/Forbidden"}
        "404":
          description: The topic is not yours.
          content: {application/json: {schema: {$ref: "#/components/schemas/Error"}}}
        "413": {$ref: "#/components/responses/TooLarge"}
        "429": {$ref: "#/components/responses/TooManyFailures"}

  /api/v1/policies:
    get:
      operationId: getPolicies
      summary: Your policy file
      responses:
        "200":
          description: The file, or an empty one if you have none yet.
          headers:
            ETag: {required: true, schema: {type: string}}
          content: {application/yaml: {schema: {type: string}}}
        "401": {$ref: "#/components/responses/Unauthorized"}
        "403": {$ref: "#/components/responses/Forbidden"}
        "429": {$ref: "#/components/responses/TooManyFailures"}
    put:
      operationId: putPolicies
      summary: Replace your policy file
      parameters:
        - {name: If-Match, in: header, required: true, schema: {type: string}, description: "The ETag of the file that you changed, or * for any."}
      requestBody:
        required: true
        description: A policy file that names you as its owner, of at most 256 KiB.
        content: {application/yaml: {schema: {type: string}}}
      responses:
        "204":
          description: The file is saved and in force.
          headers:
            Mqttguard-Sync: {schema: {enum: [pending]}, description: Other nodes do not have the change yet.}
            ETag: {required: true, schema: {type: string}}
        "401": {$ref: "#/components/responses/Unauthorized"}
        "403": {$ref: "#/components/responses/Forbidden"}
        "412":
          description: The file has changed since that ETag.
          content: {application/json: {schema: {$ref: "#/components/schemas/Error"}}}
        "413": {$ref: "#/components/responses/TooLarge"}
        "422":
          description: The file has mistakes, or goes beyond what an owner may do.
          content: {application/json: {schema: {$ref: "#/components/schemas/Error"}}}
        "428":
          description: If-Match is missing.
          content: {application/json: {schema: {$ref: "#/components/schemas/Error"}}}
        "429": {$ref: "#/components/responses/TooManyFailures"}
        "500":
          description: The file could not be written. Nothing has changed.
          content: {application/json: {schema: {$ref: "#/components/schemas/Error"}}}

  /api/v1/devices:
    post:
      operationId: addDevice
      summary: Make an MQTT login that reads and writes some of your topics, and nothing else
      requestBody:
        required: true
        content:
          application/json:
            schema:
              type: object
              additionalProperties: false
              required: [name, topics]
              properties:
                name: {type: string, maxLength: 60}
                topics: {type: array, minItems: 1, maxItems: 20, items: {type: string, maxLength: 256}, description: Filters among your own topics.}
      responses:
        "201":
          description: The login. Its password is not kept, and is never shown again.
          headers:
            Mqttguard-Sync: {schema: {enum: [pending]}, description: Other nodes do not have the login yet.}
          content:
            application/json:
              schema:
                type: object
                additionalProperties: false
                required: [login, password]
                properties:
                  login: {type: string}
                  password: {type: string}
        "400": {$ref: "#/components/responses/BadRequest"}
        "401": {$ref: "#/components/responses/Unauthorized"}
        "403": {$ref: "#/components/responses/Forbidden"}
        "409":
          description: You have a device of this name, or 200 devices.
          content: {application/json: {schema: {$ref: "#/components/schemas/Error"}}}
        "413": {$ref: "#/components/responses/TooLarge"}
        "422": {$ref: "#/components/responses/Invalid"}
        "429": {$ref: "#/components/responses/TooManyFailures"}

  /api/v1/devices/{name}:
    delete:
      operationId: revokeDevice
      summary: End a device's login, and disconnect it
      parameters:
        - {name: name, in: path, required: true, schema: {type: string}, description: The device's name or its login.}
      responses:
        "204":
          description: The login has ended.
          headers:
            Mqttguard-Sync: {schema: {enum: [pending]}, description: It has not ended on other nodes yet.}
        "401": {$ref: "#/components/responses/Unauthorized"}
        "403": {$ref: "#/components/responses/Forbidden"}
        "404":
          description: You have no such device.
          content: {application/json: {schema: {$ref: "#/components/schemas/Error"}}}
        "429": {$ref: "#/components/responses/TooManyFailures"}

  /api/v1/password:
    post:
      operationId: changePassword
      summary: Change your password
      description: Clients and browsers that used the old one are logged out.
      requestBody:
        required: true
        content:
          application/json:
            schema:
              type: object
              additionalProperties: false
              required: [old, new]
              properties:
                old: {type: string}
                new: {type: string, minLength: 10, maxLength: 256}
      responses:
        "204": {description: The new password is in force.}
        "400": {$ref: "#/components/responses/BadRequest"}
        "401": {$ref: "#/components/responses/Unauthorized"}
        "403":
          description: The old password is wrong, or you have none.
          content: {application/json: {schema: {$ref: "#/components/schemas/Error"}}}
        "409":
          description: The password file cannot be written, or the operator has changed your login in it.
          content: {application/json: {schema: {$ref: "#/components/schemas/Error"}}}
        "413": {$ref: "#/components/responses/TooLarge"}
        "422": {$ref: "#/components/responses/Invalid"}
        "429": {$ref: "#/components/responses/TooManyFailures"}

  /api/v1/shared:
    get:
      operationId: getShared
      summary: What others share with you at this moment, of the topics that have a value
      description: Holds no values, and is not recorded. A topic comes once for each policy that gives it to you.
      parameters:
        - {name: page, in: query, description: Each holds 10000., schema: {type: integer, minimum: 1, default: 1}}
      responses:
        "200":
          description: By owner and topic.
          content:
            application/json:
              schema:
                type: object
                additionalProperties: false
                required: [shared, more]
                properties:
                  more: {type: boolean}
                  shared:
                    type: array
                    items:
                      type: object
                      additionalProperties: false
                      required: [topic, access, exact, precision, purposes]
                      properties:
                        topic: {type: string, description: As you receive it.}
                        access: {type: array, items: {enum: [read, history]}, description: What you may do on these terms.}
                        subscribe: {type: string, description: "A filter that delivers it, with the purpose if one must be stated. Left out for history alone."}
                        owner: {type: string, description: Left out under a pseudonym.}
                        data: {type: string, description: The kind of data.}
                        exact: {type: boolean, description: You get the message as it was published.}
                        precision: {type: string, description: In words.}
                        purposes: {type: array, items: {type: string}, description: Empty if none is needed.}
                        until: {type: string, format: date-time}
        "401": {$ref: "#/components/responses/Unauthorized"}
        "403": {$ref: "#/components/responses/Forbidden"}
        "429": {$ref: "#/components/responses/TooManyFailures"}

  /api/v1/requests:
    post:
      operationId: askForAccess
      summary: Ask an owner to share data
      requestBody:
        required: true
        content:
          application/json:
            schema:
              type: object
              additionalProperties: false
              required: [owner, data]
              properties:
                owner: {type: string, maxLength: 256}
                data: {type: string, maxLength: 256, description: A kind of data.}
                purpose: {type: string, maxLength: 256}
                note: {type: string, maxLength: 500}
      responses:
        "202": {description: It is kept for 30 days. The answer is the same whether or not that owner or data exists.}
        "400": {$ref: "#/components/responses/BadRequest"}
        "401": {$ref: "#/components/responses/Unauthorized"}
        "403": {$ref: "#/components/responses/Forbidden"}
        "413": {$ref: "#/components/responses/TooLarge"}
        "422": {$ref: "#/components/responses/Invalid"}
        "429":
          description: You have 20 requests, or have failed too often to log in.
          content: {application/json: {schema: {$ref: "#/components/schemas/Error"}}}
    get:
      operationId: getRequests
      summary: The requests that wait for your answer, and your own, newest first
      responses:
        "200":
          description: One of yours leaves the list when it is accepted. One that was declined stays until it expires.
          content:
            application/json:
              schema:
                type: object
                additionalProperties: false
                required: [to_me, mine]
                properties:
                  to_me: {type: array, items: {$ref: "#/components/schemas/Request"}}
                  mine: {type: array, items: {$ref: "#/components/schemas/Request"}}
        "401": {$ref: "#/components/responses/Unauthorized"}
        "403": {$ref: "#/components/responses/Forbidden"}
        "429": {$ref: "#/components/responses/TooManyFailures"}

  /api/v1/openapi.yaml:
    get:
      operationId: getDescription
      summary: This description
      security: []
      responses:
        "200": {description: The file., content: {application/yaml: {}}}

  /healthz:
    get:
      operationId: getHealth
      summary: Whether the process answers
      security: []
      responses:
        "200": {description: It does., content: {text/plain: {}}}

  /readyz:
    get:
      operationId: getReadiness
      summary: Whether the broker takes clients and can save their messages
      security: []
      responses:
        "200": {description: It is ready., content: {text/plain: {}}}
        "503": {description: "It is closing, or cannot write to its data folder.", content: {text/plain: {}}}

  /metrics:
    get:
      operationId: getMetrics
      summary: Prometheus metrics
      description: http.metrics says whether they are open, for admins, or off.
      security: [{}, basic: [], cookie: []]
      responses:
        "200": {description: The metrics., content: {text/plain: {}}}
        "401": {$ref: "#/components/responses/Unauthorized"}
        "403": {$ref: "#/components/responses/Forbidden"}
        "404": {description: They are off., content: {text/plain: {}}}
        "429": {$ref: "#/components/responses/TooManyFailures"}

components:
  securitySchemes:
    basic: {type: http, scheme: basic}
    bearer: {type: http, scheme: bearer, bearerFormat: JWT, description: A token of the identity provider under oidc.}
    cookie: {type: apiKey, in: cookie, name: mqttguard, description: "The console's login. Over HTTPS it is called __Host-mqttguard."}

  responses:
    BadRequest:
      description: A parameter or the body is malformed.
      content: {application/json: {schema: {$ref: "#/components/schemas/Error"}}}
    Unauthorized:
      description: The name, the password or the token is missing or wrong.
      content: {application/json: {schema: {$ref: "#/components/schemas/Error"}}}
    Forbidden:
      description: A browser sent the request for another site, or the broker has no place for your file.
      content:
        application/json: {schema: {$ref: "#/components/schemas/Error"}}
        text/plain: {}
    Invalid:
      description: A value is missing or not acceptable.
      content: {application/json: {schema: {$ref: "#/components/schemas/Error"}}}
    NoInfluxDB:
      description: InfluxDB does not answer.
      content: {application/json: {schema: {$ref: "#/components/schemas/Error"}}}
    TooLarge:
      description: The body is larger than 1 MiB.
      content: {application/json: {schema: {$ref: "#/components/schemas/Error"}}}
    TooManyFailures:
      description: This address has failed too often to log in under this name.
      headers:
        Retry-After: {required: true, schema: {type: integer}}
      content: {application/json: {schema: {$ref: "#/components/schemas/Error"}}}

  schemas:
    Error:
      type: object
      additionalProperties: false
      required: [error]
      properties:
        error: {type: string}
        problems:
          type: array
          items:
            type: object
            additionalProperties: false
            required: [message]
            properties:
              line: {type: integer}
              column: {type: integer}
              message: {type: string}

    Request:
      type: object
      additionalProperties: false
      required: [id, asker, owner, data, asked]
      properties:
        id: {type: string}
        asker: {type: string}
        owner: {type: string}
        data: {type: string}
        purpose: {type: string}
        note: {type: string}
        asked: {type: string, format: date-time}

    Erasure:
      type: object
      additionalProperties: false
      required: [topics, time, stage, message]
      properties:
        topics: {type: string}
        time: {type: string, format: date-time}
        stage: {enum: [begun, points_wait, points_remain, done], description: "With points_remain, InfluxDB does not delete."}
        message: {type: string, description: "The stage, in words."}
    Event: {enum: [read, write, history, look, policy_change, export, erasure]}
    Outcome: {enum: [granted, constrained, denied]}
    Entry:
      type: object
      additionalProperties: false
      required: [event, count, first, last]
      properties:
        event: {$ref: "#/components/schemas/Event"}
        owner: {type: string, description: Absent for a change of the operator's policies.}
        topic: {type: string, description: Absent if the entry stands for many topics.}
        requester: {type: string, description: Absent for an anonymous client.}
        purpose: {type: string}
        policy: {type: string}
        outcome: {$ref: "#/components/schemas/Outcome"}
        reason: {type: string, description: "For a change of one of your policies, a sentence that says what changed."}
        exact_during: {type: string, description: "The situations under which exact values were read, such as: emergency or alarm."}
        revision: {type: string, description: "Of all the policy files, after a change."}
        count: {type: integer, minimum: 1}
        first: {type: string, format: date-time}
        last: {type: string, format: date-time}

    Report:
      type: object
      additionalProperties: false
      required: [decision, reason, requester, access, topic, time, policies]
      properties:
        decision:
          enum: [granted, constrained, denied, hidden]
          description: It is hidden if it rests on readings that are not yours, or on the requester's connection.
        reason: {type: string}
        policy: {type: string, description: The one that decided.}
        withheld: {type: string, description: Why its constraints held the message back.}
        requester: {type: string}
        access: {enum: [read, write, history]}
        topic: {type: string}
        purpose: {type: string}
        time: {type: string, format: date-time}
        entity: {type: string}
        data: {type: string}
        owner: {type: string}
        kinds: {type: array, items: {type: string}, description: "Of data in the payload, if the entity has fields."}
        policies: {type: array, items: {$ref: "#/components/schemas/Step"}, description: In the order tried.}
        payload: {type: string}
        delivered:
          type: object
          additionalProperties: false
          required: [topic, payload]
          properties:
            topic: {type: string}
            payload: {type: string}
    Step:
      type: object
      additionalProperties: false
      required: [name, effect, priority, result]
      properties:
        name: {type: string}
        file_owner: {type: string, description: Absent for the operator's.}
        kind: {type: string, description: The kind of data that it was tried for.}
        from: {type: string}
        until: {type: string}
        effect: {enum: [allow, deny]}
        priority: {type: integer}
        result: {type: string}
        when: {$ref: "#/components/schemas/Condition"}
        constraints: {type: array, items: {type: string}}
    Condition:
      type: object
      additionalProperties: false
      required: [text, value]
      properties:
        text: {type: string}
        value: {enum: ["true", "false", unknown, hidden]}
        why: {type: string}
        operands:
          type: array
          items:
            type: object
            additionalProperties: false
            required: [text, value]
            properties:
              text: {type: string}
              value: {type: string}
        inside: {$ref: "#/components/schemas/Condition", description: The condition of one of your own situations.}
        connective: {enum: [and, or, not]}
        terms: {type: array, items: {$ref: "#/components/schemas/Condition"}}
