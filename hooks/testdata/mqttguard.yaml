policies: policies
