from momentforest.cli import main

main()
