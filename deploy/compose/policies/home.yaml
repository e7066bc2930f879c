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
  - name: a stranger gets nothing
    requester: eve
    topic: home/alice/temperature
    expect: {decision: denied}
