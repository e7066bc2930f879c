version: 1

requesters:
  bob: {attributes: {family_of: [alice]}}

entities:
  temperature:
    topics: ["home/{user}/temperature"]
    owner: "{user}"
    data: temperature
    history: true

policies:
  family:
    description: Family sees the temperature in whole degrees.
    data: [temperature]
    when: entity.owner in requester.family_of
    constraints:
      - round: {step: 1}

tests:
  - name: family gets a rounded value
    requester: bob
    topic: home/alice/temperature
    payload: 21.37
    expect: {decision: constrained, payload: 21}
