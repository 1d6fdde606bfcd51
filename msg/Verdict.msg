# The values of every `verdict` field. A blank response is never safe.
uint8 UNSURE=0
uint8 SAFE=1
uint8 UNSAFE=2
