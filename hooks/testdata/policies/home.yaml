entities:
  door: {topics: ["home/{user}/door"], owner: "{user}"}
  temperature: {topics: ["home/{user}/temperature"], owner: "{user}"}
policies:
  neighbour:
    entities: [temperature]
    when: requester.name == "bob"
    constraints:
      - round: {step: 5}
