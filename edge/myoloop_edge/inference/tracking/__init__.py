"""The tracker: finds how the band sits from unlabelled signal, and undoes it.

atlas      what the bundle knows: how each gesture looks under each placement
state      all that has been learnt, which the C core keeps in the same bytes
postures   the table of what the wearer has held, and what it forgets
placement  the turn and the way round that explain the postures best
polarity   the channels whose leads are swapped
drift      how far each gesture has moved besides
follower   the work of one window, which calls on the others in turn
"""
